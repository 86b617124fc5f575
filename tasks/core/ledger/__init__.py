"""Records what turns and sandboxes use, and compares it with an organization's limits."""
