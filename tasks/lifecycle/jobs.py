"""Removes what a deleted organization had outside the database."""

import shutil
from pathlib import Path

from django.conf import settings
from django.core.files.storage import default_storage

from foundry.core.jobs import RetryLater, Run, discarding, job
from sandboxes.actions import destroy_sandbox
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError
from tasks.lifecycle.deleting import DELETED
from tasks.workspace import snapshots

# With the back-off, about an hour: nobody is left who would ask again.
ATTEMPTS = 20


@job("tasks.destroy_sandboxes", slow=True)
def destroy_sandboxes(run: Run, *, sandbox_ids: list[str]) -> dict[str, str]:
    """Returns those that it could not reach. They are marked, so reconciling destroys them."""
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
    """Also what was replaced, and what a job stored but could no longer record."""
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
