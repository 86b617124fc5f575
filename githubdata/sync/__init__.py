"""Brings an installation up to date. The button, the poll and the command all run this.

Each part is idempotent and keeps its place in the database, so a sync that is cut off loses
nothing, and two that overlap do no harm.
"""
