"""Kills parts of a real Foundry while real agents work, then checks its promises.

`make chaos` runs it, and docs/reliability.md describes it.
"""
