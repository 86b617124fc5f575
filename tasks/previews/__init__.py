"""Previews: the web apps of a task, each on an origin of its own."""
