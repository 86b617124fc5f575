"""Django admin, for looking into actors and their jobs. See docs/inspector.md."""
