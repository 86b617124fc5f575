"""Wakes a task's sandbox on its own disk. If the disk is gone, `provision` builds a new sandbox."""

from datetime import datetime

from django.db import transaction
from django.db.models import QuerySet

from foundry.core.jobs import enqueue
from foundry.core.models import Job
from sandboxes.actions import destroy_sandbox, has_remains, start_sandbox
from sandboxes.daemon import DaemonShell, shell_of
from sandboxes.models import AWAKE, Sandbox
from sandboxes.shell import SandboxError, SandboxLost
from tasks.core.state import publish_topic
from tasks.models import Operation, Snapshot, Task, TaskSandbox
from tasks.workspace.sandbox import DiskLost, cloned_sandbox, running_sandbox
from tasks.workspace.sandbox_records import retire_sandbox
from tasks.workspace.sleep import keep_awake
from tasks.workspace.snapshots import try_to_save


def wake_on_disk(task: Task) -> bool:
    """Start the task's sandbox. Return False if it has no disk, so that a new one must be built.

    The caller holds the work tree.
    """
    if (sandbox := cloned_sandbox(task)) is None:
        return False
    try:
        is_there = _has_files(shell_of(running_sandbox(task)))
    except DiskLost:
        is_there = _must_keep_remains(task, sandbox)
    if is_there:
        keep_awake(task)
        if sandbox.status not in AWAKE:
            publish_topic(task, task.key)
            publish_topic(task, f"changes:{task.pk}")
        return True
    retire_sandbox(task, TaskSandbox.Ending.LOST)
    destroy_sandbox(sandbox)
    return False


def _has_files(shell: DaemonShell) -> bool:
    if shell.has(f"{shell.workspace}/.git"):
        return True
    listing = shell.run(["ls", "-A"], limit=100)
    # A work tree that cannot be listed may still have files.
    return bool(listing.stdout or listing.code)


def _must_keep_remains(task: Task, sandbox: Sandbox) -> bool:
    """Save the volumes that a removed container left, and return whether they must stay in use.

    Their work may be newer than the snapshot, so they stay in use if saving fails. Volumes that
    cannot be started are given up only if the sandbox was saved when it went to sleep.
    """
    unsaved = task.sandboxes.filter(active=True).exclude(save_error="")
    is_saved = sandbox.status == Sandbox.Status.ASLEEP and not unsaved.exists()
    try:
        if not has_remains(sandbox):
            return False
        start_sandbox(sandbox)
        if not _has_files(shell_of(sandbox)):
            return False
    except SandboxLost:
        return False
    except SandboxError:
        if not is_saved:
            raise
        return False
    return not try_to_save(task, shell_of(sandbox), whole=True)


def can_be_woken(task: Task) -> bool:
    """Whether the task has a clone or a snapshot. Only a message gives a task its first clone."""
    return cloned_sandbox(task) is not None or Snapshot.objects.filter(task=task).exists()


@transaction.atomic
def request_wake(task: Task) -> None:
    """Enqueue a wake for someone who wants the files or the terminal, unless one is pending."""
    if not _wakes(task).filter(finished_at=None).exists():
        enqueue("tasks.wake", key=task.key, task_id=task.pk)


def wake_error(task: Task, since: datetime) -> str:
    """Return the error of a wake or a rebuild that failed after `since`, or ""."""
    wakes = _wakes(task).filter(status=Job.Status.FAILED, finished_at__gt=since)
    rebuilds = task.operations.filter(kind=Operation.Kind.REBUILD, ended_at__gt=since)
    failed = wakes.first() or rebuilds.exclude(error="").first()
    return failed.error if failed else ""


def _wakes(task: Task) -> QuerySet[Job]:
    return Job.objects.filter(key=task.key, name="tasks.wake")
