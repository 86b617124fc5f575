"""Limits on usage."""

from foundry.settings import environment as env

FOUNDRY_TURN_MINUTES = env.number("FOUNDRY_TURN_MINUTES", 240)
