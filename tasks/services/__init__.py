"""Services: the commands that keep running in a task's sandbox."""
