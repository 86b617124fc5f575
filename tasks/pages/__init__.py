"""The task page, New task and the sidebar."""
