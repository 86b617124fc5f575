"""When sandboxes sleep, and how many run at once. Zero turns sleep or a limit off."""

from foundry.settings import environment as env

FOUNDRY_SLEEP_SECONDS = env.number("FOUNDRY_SLEEP_SECONDS", 10 * 60)
FOUNDRY_SLEEP_GRACE_SECONDS = env.number("FOUNDRY_SLEEP_GRACE_SECONDS", 60)
FOUNDRY_MAX_SANDBOXES = env.number("FOUNDRY_MAX_SANDBOXES", 30)
FOUNDRY_MAX_SANDBOXES_PER_ORG = env.number("FOUNDRY_MAX_SANDBOXES_PER_ORG", 0)
