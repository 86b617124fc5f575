"""A repository's check command, and its runs in a task."""
