"""`foundry doctor`: tries the set-up, leaves it as it was, and says how to mend what is wrong."""
