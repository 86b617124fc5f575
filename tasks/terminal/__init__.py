"""Each person's own shell in a task's sandbox. See docs/terminal.md."""
