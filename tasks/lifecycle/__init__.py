"""A task's sandbox over time: sleep, waking, archives and room. See docs/lifecycle.md."""
