"""The work queue of a task. Only this package changes the status of a turn or an operation."""
