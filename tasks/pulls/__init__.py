"""A task's pull request on GitHub, from opening it to merging it. See docs/pull-requests.md."""
