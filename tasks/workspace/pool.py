"""The pool of prewarmed sandboxes. Each person who is describing a new task has at most one."""

from datetime import timedelta

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from foundry.core.jobs import enqueue
from organizations.models import Repository
from sandboxes.actions import is_alive
from sandboxes.models import Sandbox
from tasks.models import PreparedSandbox
from users.models import User

LIFETIME = timedelta(minutes=10)


def take(user: User, repository: Repository, fingerprint: str) -> PreparedSandbox | None:
    """Remove the person's sandbox from the pool and return it, if it is ready and matches.

    Call this in a transaction.
    """
    suitable = PreparedSandbox.objects.filter(
        user=user, repository=repository, fingerprint=fingerprint, expires_at__gt=timezone.now()
    )
    prepared = suitable.select_related("sandbox").first()
    # A sandbox that is still being prewarmed would only slow the task down.
    discard(PreparedSandbox.objects.filter(user=user, repository=repository, fingerprint=""))
    return prepared if prepared and suitable.filter(pk=prepared.pk).delete()[0] else None


def remove(prepared: PreparedSandbox, fingerprint: str) -> bool:
    """Remove this sandbox from the pool for a task. Return False if it is gone or outdated."""
    row = PreparedSandbox.objects.filter(
        pk=prepared.pk, fingerprint=fingerprint, expires_at__gt=timezone.now()
    )
    return bool(row.delete()[0])


def is_usable(prepared: PreparedSandbox) -> bool:
    return prepared.sandbox.status == Sandbox.Status.RUNNING and is_alive(prepared.sandbox)


def organizations() -> list[int]:
    """Return the organization id of each prewarmed sandbox, for counting slots."""
    return list(_in_use().values_list("repository__organization", flat=True))


@transaction.atomic
def evict_one(organization_id: int | None) -> int | None:
    """Discard one sandbox to free a slot, and return its organization's id, or None.

    With `organization_id`, only that organization's sandboxes are considered.
    """
    rows = _in_use().order_by("expires_at")
    if organization_id is not None:
        rows = rows.filter(repository__organization=organization_id)
    for pk, owner in rows.values_list("pk", "repository__organization"):
        if discard(PreparedSandbox.objects.filter(pk=pk)):
            return owner
    return None


@transaction.atomic
def discard(rows: QuerySet[PreparedSandbox]) -> int:
    """Free the sandboxes' slots at once. A job then ends their processes and removes the disks."""
    found = list(rows.select_for_update(of=["self"]))
    for prepared in found:
        sandbox_id = prepared.sandbox_id
        prepared.delete()
        Sandbox.objects.filter(pk=sandbox_id).update(status=Sandbox.Status.DESTROYED)
        enqueue("tasks.destroy_prepared", key=f"sandbox:{sandbox_id}", sandbox_id=str(sandbox_id))
    return len(found)


def _in_use() -> QuerySet[PreparedSandbox]:
    return PreparedSandbox.objects.exclude(repository=None)
