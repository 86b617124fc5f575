"""Creates a task and chooses its branch: from a description, a pull request or the demo."""
