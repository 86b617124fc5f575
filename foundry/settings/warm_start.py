"""Prewarming and the setup cache. docs/environments.md explains both."""

from foundry.settings import environment as env

FOUNDRY_SETUP_CACHE_HOURS = env.number("FOUNDRY_SETUP_CACHE_HOURS", 72)
FOUNDRY_PREPARED_SANDBOXES = env.number("FOUNDRY_PREPARED_SANDBOXES", 4)
