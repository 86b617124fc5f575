"""The settings page and API for a repository's commit rules. See docs/commits.md."""
