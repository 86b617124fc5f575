"""Changes a repository's check: its command, when it runs, and what depends on it."""

import re

from django.core.exceptions import ValidationError
from django.db import transaction

from auditlog.actions import append_audit_entry
from foundry.core import topics
from foundry.core.text import storable
from organizations.access import require_manager
from organizations.models import Repository
from tasks.core.access import require_execution
from tasks.core.recipes import environment_of
from tasks.models import Environment
from users.models import User

LONGEST_COMMAND = 10_000
MOST_FIXES = 5
# What a command picks up when it is copied from a web page or a chat.
INVISIBLE = re.compile("[\ufeff\u200b]")


@transaction.atomic
def configure_check(
    repository: Repository,
    *,
    command: str | None = None,
    after_turns: bool | None = None,
    fixes: int | None = None,
    required: bool | None = None,
    by: User,
) -> Environment:
    """Change the given settings. An argument of None leaves its setting as it is.

    Removing the command also ends the requirement, which nothing could meet any more.
    """
    require_manager(by, repository.organization, "change a repository’s environment")
    require_execution(by)
    repository.refresh_from_db(from_queryset=Repository.objects.select_for_update(no_key=True))
    environment = environment_of(repository)
    command = environment.check_command if command is None else clean_command(command)
    if fixes is not None and not 0 <= fixes <= MOST_FIXES:
        raise ValidationError(f"From 0 to {MOST_FIXES} failures in a row can go to the agent.")
    if required and not command:
        raise ValidationError("Merge cannot require a check that has no command.")
    wanted = {
        "command": command,
        "after_turns": after_turns,
        "fixes": fixes,
        "required": required if command else False,
    }
    changed = {
        name: value
        for name, value in wanted.items()
        if value is not None and value != getattr(environment, f"check_{name}")
    }
    if not changed:
        return environment
    for name, value in changed.items():
        setattr(environment, f"check_{name}", value)
    environment.save()
    if "command" in changed:
        # The text stays out of the log, as a setup script's does: it may hold a password.
        changed["command"] = "changed" if command else "removed"
    append_audit_entry(repository.organization_id, "check.configured", repository, by=by, **changed)
    topics.publish_to_organization(repository.organization_id, "checks")
    return environment


def clean_command(command: str) -> str:
    command = INVISIBLE.sub("", storable(command)).replace("\u00a0", " ")
    command = re.sub(r"\r\n?", "\n", command).strip()
    # A prompt that was copied along. No command is named `$`.
    if command.startswith("$ "):
        command = re.sub(r"(?m)^\$ +", "", command)
    if len(command) > LONGEST_COMMAND:
        raise ValidationError(
            f"A check command has at most {LONGEST_COMMAND:,} characters; that is {len(command):,}."
        )
    return command
