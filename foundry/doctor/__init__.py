"""`foundry doctor`: looks at the set-up, changes nothing, and says how to mend what is wrong."""
