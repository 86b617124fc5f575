"""The settings page and API for a repository's environment. See docs/environments.md."""
