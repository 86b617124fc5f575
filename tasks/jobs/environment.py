"""Prepares sandboxes ahead of their tasks, and clears away what was kept in vain."""

from datetime import timedelta

from django.utils import timezone

from foundry.core.jobs import Run, job
from sandboxes.actions import destroy_sandbox
from sandboxes.models import Sandbox
from tasks.environment import cache, pool
from tasks.models import PreparedSandbox


@job("tasks.destroy_prepared")
def destroy_prepared(run: Run, *, sandbox_id: str) -> None:
    if sandbox := Sandbox.objects.filter(pk=sandbox_id).first():
        destroy_sandbox(sandbox)


@job("tasks.expire_prepared", every=timedelta(minutes=1))
def expire_prepared(run: Run) -> int:
    return pool.discard(PreparedSandbox.objects.filter(expires_at__lte=timezone.now()))


@job("tasks.delete_unused_templates", slow=True)
@job("tasks.prune_templates", slow=True, every=timedelta(hours=1))
def delete_unused_templates(run: Run) -> int:
    return cache.prune()
