"""The runner process, which follows running turns and stores their events."""
