"""The allowlist of bots whose comments are fixed automatically. Bots have no write access."""

import re

from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction

from auditlog.actions import append_audit_entry
from foundry.core import topics
from foundry.core.errors import Conflict
from organizations.access import can_write
from organizations.locks import lock_organization
from organizations.models import Repository
from tasks.core.pull_requests import bot_name
from tasks.models import FollowUp
from tasks.pulls import auto_fix
from users.models import User

MOST_BOTS = 50
BOT_NAME_PATTERN = re.compile(
    r"(?:@|app/|https?://[^/\s]+/(?:github-)?apps/)?([a-z0-9][a-z0-9_-]{0,99}(?:\[bot\])?)/?",
    re.ASCII | re.IGNORECASE,
)


@transaction.atomic
def allow_bot(repository: Repository, name: str, *, by: User) -> None:
    """Allow a bot. Its comments since fixing was turned on go into the next round."""
    name = _checked_name(repository, name, by)
    lock_organization(repository.organization)
    if repository.review_bots.filter(name=name).exists():
        return
    if repository.review_bots.count() >= MOST_BOTS:
        raise Conflict(f"A repository allows at most {MOST_BOTS} bots. Remove one first.")
    repository.review_bots.create(name=name)
    _announce(repository, "review_bot.allowed", name, by)
    for follow_up in FollowUp.objects.filter(task__repository=repository).exclude(fixer=None):
        auto_fix.request_round(follow_up.task)


@transaction.atomic
def disallow_bot(repository: Repository, name: str, *, by: User) -> None:
    name = _checked_name(repository, name, by)
    if repository.review_bots.filter(name=name).delete()[0]:
        _announce(repository, "review_bot.disallowed", name, by)


def _checked_name(repository: Repository, typed: str, by: User) -> str:
    if repository.kind != Repository.Kind.GITHUB:
        raise Conflict("Review bots are for repositories that come from the GitHub App.")
    if not can_write(by, repository):
        raise PermissionDenied(f"Choosing the bots of {repository} takes write access to it.")
    if not (match := BOT_NAME_PATTERN.fullmatch(typed.strip())):
        raise ValidationError(
            "Name one bot by the login that its comments show, such as github-actions[bot]."
        )
    return bot_name(match[1])


def _announce(repository: Repository, action: str, name: str, by: User) -> None:
    append_audit_entry(repository.organization_id, action, repository, by=by, bot=name)
    topics.publish_to_organization(repository.organization_id, "repositories")
