"""The buttons that sleep, wake, rebuild and unarchive a task, and the deletion of tasks."""
