"""Changes a repository's services, and restarts one in a task."""
