"""A task's sandbox: provisioning, setup, capacity, sleep, snapshots and the list of changes."""
