"""A session's events, the entries that pages show of them, and their Markdown."""
