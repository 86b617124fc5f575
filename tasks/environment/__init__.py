"""What a repository's tasks start with, and how they start sooner. See docs/environments.md."""
