"""Sandboxes as processes on this machine, under bubblewrap where it works."""
