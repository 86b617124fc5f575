"""`foundry doctor`: tests the set-up without changing it, and says how to fix each problem."""
