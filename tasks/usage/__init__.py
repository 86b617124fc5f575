"""What tasks use: recording it, reporting it, and the limits on it. See docs/usage.md."""
