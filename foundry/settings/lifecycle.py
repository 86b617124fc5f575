"""When sandboxes sleep, how many run at once, and their disk space. Zero turns each off."""

from foundry.settings import environment as env

FOUNDRY_SLEEP_SECONDS = env.number("FOUNDRY_SLEEP_SECONDS", 10 * 60)
FOUNDRY_SLEEP_GRACE_SECONDS = env.number("FOUNDRY_SLEEP_GRACE_SECONDS", 60)
FOUNDRY_MAX_SANDBOXES = env.number("FOUNDRY_MAX_SANDBOXES", 30)
FOUNDRY_MAX_SANDBOXES_PER_ORG = env.number("FOUNDRY_MAX_SANDBOXES_PER_ORG", 0)
FOUNDRY_SANDBOX_DISK_MB = env.number("FOUNDRY_SANDBOX_DISK_MB", 50 * 1024)
FOUNDRY_DISK_RESERVE_MB = env.number("FOUNDRY_DISK_RESERVE_MB", 1024)
