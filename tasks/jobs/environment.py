"""Prepares sandboxes ahead of their tasks, and clears away what was kept in vain."""

from datetime import timedelta

from django.utils import timezone

from foundry.core.errors import REFUSALS, explain
from foundry.core.jobs import Run, job
from githubdata.errors import GithubError
from sandboxes.actions import destroy_sandbox
from sandboxes.models import Sandbox
from tasks.models import PreparedSandbox
from tasks.workspace import cache, pool
from tasks.workspace.prewarm import Unwanted, fill
from tasks.workspace.sandbox import FAULTS


def discard_prepared(error: str, *, prepared_id: int) -> None:
    pool.discard(PreparedSandbox.objects.filter(pk=prepared_id))


@job("tasks.prepare_ahead", slow=True, attempts=1, on_give_up=discard_prepared)
def prepare_ahead(run: Run, *, prepared_id: int) -> str:
    """Nobody waits for this, so a failure is only its result: the task will meet it again."""
    prepared = PreparedSandbox.objects.filter(pk=prepared_id).first()
    if not (prepared and prepared.repository and prepared.user):
        return "unwanted"
    try:
        fill(prepared, prepared.repository, prepared.user)
    except (Unwanted, GithubError, *FAULTS, *REFUSALS) as error:
        discard_prepared("", prepared_id=prepared_id)
        return explain(error) or "unwanted"
    return "ready"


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
