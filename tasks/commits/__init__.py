"""Writes commit messages and pull request descriptions. See docs/commits.md."""
