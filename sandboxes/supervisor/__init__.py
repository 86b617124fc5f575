"""The supervisor: a small program in a sandbox that runs its services and reaches its ports."""
