"""Removes a deleted organization's sandboxes and files, and wakes a sandbox on request."""

import shutil
from pathlib import Path

from django.conf import settings
from django.core.files.storage import default_storage

from foundry.core.jobs import JobFailed, RetryLater, Run, discarding, job
from sandboxes.actions import destroy_sandbox
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError
from tasks.core.state import publish_topic
from tasks.lifecycle.deleting import DELETED
from tasks.models import Task
from tasks.operations.rebuild import rebuild_for_reader
from tasks.workspace import capacity, snapshots
from tasks.workspace.changes import try_refresh_changes
from tasks.workspace.sandbox import SANDBOX_ERRORS
from tasks.workspace.wake import can_be_woken, wake_on_disk

# With the back-off these last about an hour. No member is left who could retry by hand.
ATTEMPTS = 20
NO_FREE_SLOT = "The sandbox cannot wake now: as many as may run at once are in use. Try again soon."


@job("tasks.destroy_sandboxes", slow=True)
def destroy_sandboxes(run: Run, *, sandbox_ids: list[str]) -> dict[str, str]:
    """Returns the errors. A sandbox that is left is marked, so reconciling destroys it later."""
    left = {}
    for sandbox in Sandbox.objects.filter(pk__in=sandbox_ids):
        try:
            destroy_sandbox(sandbox)
        except SandboxError as error:
            left[str(sandbox)] = str(error)[:200]
    return left


@job("tasks.discard_jobs")
def discard_jobs(run: Run, *, keys: list[str]) -> None:
    if not discarding.discard(keys, DELETED):
        raise RetryLater(2)


@job("tasks.delete_saved_work", slow=True, attempts=ATTEMPTS)
def delete_saved_work(run: Run, *, task_ids: list[str]) -> None:
    """Delete snapshots and rescued work, including files that no row refers to."""
    for task_id in task_ids:
        snapshots.prune(task_id, "")
        default_storage.delete(f"archives/{task_id}")
        default_storage.delete(f"rescued/{task_id}.tar")


@job("tasks.delete_files", slow=True, attempts=ATTEMPTS)
def delete_files(run: Run, *, names: list[str]) -> None:
    for name in names:
        default_storage.delete(name)


@job("tasks.delete_demos")
def delete_demos(run: Run, *, organization_id: int) -> None:
    for folder in Path(settings.FOUNDRY_HOME, "demos").glob(f"{organization_id}-*"):
        shutil.rmtree(folder)


def notify_readers(error: str, *, task_id: str) -> None:
    publish_topic(Task.objects.get(pk=task_id), f"changes:{task_id}")


@job("tasks.wake", attempts=2, on_give_up=notify_readers)
def wake(run: Run, *, task_id: str) -> None:
    task = Task.objects.get(pk=task_id)
    # Work that holds the work tree starts the sandbox itself, and must not be interrupted.
    if task.archived_at or task.claims.filter(held=True).exists() or not can_be_woken(task):
        return
    if not capacity.can_wake(task):
        raise JobFailed(NO_FREE_SLOT)
    try:
        if not wake_on_disk(task):
            rebuild_for_reader(task)
            return
    except SANDBOX_ERRORS as error:
        raise JobFailed(str(error)) from error
    capacity.enforce_limits()
    try_refresh_changes(task)
    publish_topic(task, f"changes:{task.pk}")
