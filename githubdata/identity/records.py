"""Stores which repositories GitHub lets a person read."""

from collections.abc import Collection, Mapping
from itertools import islice
from uuid import UUID

from foundry.core import topics
from organizations.models import RepositoryAccess
from users.actions.accounts import announce_access_change
from users.models import User

BATCH = 500


def store_access(user: User, granted: Mapping[UUID, bool], lost: Collection[UUID] = ()) -> None:
    """`granted` says for each repository whether they may also write. Call it in a transaction."""
    stored = dict(user.repository_access.values_list("repository", "can_write"))
    changed = [
        RepositoryAccess(user=user, repository_id=repository_id, can_write=can_write)
        for repository_id, can_write in granted.items()
        if stored.get(repository_id) != can_write
    ]
    RepositoryAccess.objects.bulk_create(
        changed,
        batch_size=BATCH,
        update_conflicts=True,
        unique_fields=["user", "repository"],
        update_fields=["can_write"],
    )
    remaining = iter(lost)
    while batch := list(islice(remaining, BATCH)):
        user.repository_access.filter(repository__in=batch).delete()
    if changed or lost:
        _announce(user)


def forget_access(user: User) -> None:
    if user.repository_access.all().delete()[0]:
        _announce(user)


def _announce(user: User) -> None:
    announce_access_change(user.pk)
    for topic in ("inbox", "tasks", "repositories"):
        topics.publish_to_user(user.pk, topic)
