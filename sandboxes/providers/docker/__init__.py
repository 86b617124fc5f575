"""Sandboxes as containers of one Docker engine."""
