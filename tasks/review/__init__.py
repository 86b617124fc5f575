"""The review pane: changes, files and comments. See docs/review.md."""
