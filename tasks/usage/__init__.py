"""Usage reports, and the pages and jobs that set and apply limits. See docs/usage.md."""
