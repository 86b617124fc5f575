"""Runs the doctor's checks, skipping each one whose prerequisites failed."""

import logging
from collections.abc import Callable, Iterator

from foundry.core.logs import PlainFormatter
from foundry.doctor import billing, data, installs, machine, network, previews, work
from foundry.doctor.findings import Finding, cause_of, note, problem
from foundry.doctor.settings import set_aside_bad_settings

Check = Callable[[], Iterator[Finding]]
TOOL_SETTINGS = [f"FOUNDRY_SANDBOX_{name}" for name in ("CERTIFICATES", "MIRRORS", "MOUNTS")]

# Each check has a name, a function, and the settings and earlier checks that it depends on.
CHECKS: list[tuple[str, Check, list[str]]] = [
    ("Settings", machine.environment, []),
    ("Home", machine.home, []),
    ("Disk", machine.disk, []),
    ("Git", machine.git, []),
    ("Database", data.database, ["DATABASE_URL"]),
    ("Migrations", data.migrations, ["Database"]),
    ("Secret key", data.secret_key, ["Migrations"]),
    ("Storage", data.storage, ["FOUNDRY_STORAGE", "FOUNDRY_STORAGE_OPTIONS"]),
    ("Redis", work.redis, ["REDIS_URL"]),
    ("Roles", work.roles, ["Redis"]),
    ("Queue", work.queue, ["Migrations", "Roles"]),
    ("Clock", work.clock, ["Database", "Redis"]),
    ("Sandboxes", machine.sandboxes, ["FOUNDRY_SANDBOX_PROVIDER"]),
    ("Installs", installs.installs, ["Sandboxes", *TOOL_SETTINGS]),
    ("Address", network.address, ["FOUNDRY_URL"]),
    ("Previews", previews.previews, ["FOUNDRY_URL", "FOUNDRY_PREVIEW_DOMAIN"]),
    ("Model keys", network.model_keys, ["Migrations"]),
    ("GitHub", network.github, ["Migrations", "FOUNDRY_GITHUB_URL", "FOUNDRY_GITHUB_API_URL"]),
    ("Billing", billing.stripe, ["Migrations", "FOUNDRY_STRIPE_SECRET_KEY"]),
]


def examine(*, try_installs: bool = True) -> Iterator[tuple[str, Finding]]:
    unusable, formatter = set(set_aside_bad_settings()), PlainFormatter()
    for name, check, needs in CHECKS:
        if name == "Installs" and not try_installs:
            continue
        if lacking := [need for need in needs if need in unusable]:
            unusable.add(name)
            yield name, note(f"Not checked, because of {lacking[0]}.")
            continue
        for finding in _findings_of(check):
            if finding.level == "problem":
                unusable.add(name)
            # A library's error may quote a URL with its password.
            text = formatter.redact(finding.text, logging.makeLogRecord({}))
            yield name, Finding(finding.level, text, finding.remedy)


def _findings_of(check: Check) -> Iterator[Finding]:
    try:
        yield from check()
    except Exception as error:
        yield problem(f"The check failed: {cause_of(error)}.")
