"""Brings an installation up to date. The button, the poll and the command all run this.

Each part is idempotent and stores its progress. So an interrupted sync loses nothing, and two syncs
can overlap.
"""
