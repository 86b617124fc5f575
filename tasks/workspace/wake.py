"""Gives a task a running sandbox again: on its disk if that survives, or else from its archive."""

from collections.abc import Callable
from datetime import datetime
from functools import partial

from django.db import transaction
from django.db.models import QuerySet

from foundry.core.jobs import enqueue
from foundry.core.models import Job
from sandboxes.actions import destroy_sandbox, has_remains, start_sandbox
from sandboxes.daemon import DaemonShell, shell_of
from sandboxes.models import AWAKE, Sandbox
from sandboxes.shell import SandboxError, SandboxLost
from tasks.core.state import publish_topic
from tasks.models import Archive, Operation, Session, Task, TaskSandbox
from tasks.workspace.checkpoints import forget_lost_checkpoints
from tasks.workspace.history import provide_sandbox, retire_sandbox
from tasks.workspace.provision import Step, provision_sandbox
from tasks.workspace.sandbox import DiskLost, cloned_sandbox, running_sandbox
from tasks.workspace.sleep import keep_awake
from tasks.workspace.snapshots import restore_work, try_to_save
from users.models import User

Tell = Callable[[str], None]

RESTORING = "Restoring the saved work"


def wake_on_disk(task: Task) -> bool:
    """For the work tree's holder. False if there is no disk, so that a sandbox must be built."""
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
    # One that cannot be listed may hold anything.
    return bool(listing.stdout or listing.code)


def _must_keep_remains(task: Task, sandbox: Sandbox) -> bool:
    """A container that was removed leaves its volumes, whose work may be newer than the archive.

    They are saved, and stay in use if that fails. Only those of a sandbox that was saved as it
    fell asleep are given up when they cannot be started.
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
    return not try_to_save(task, shell_of(sandbox))


def build_sandbox(
    task: Task, *, by: User, step: Step, warn: Tell, session: Session | None = None
) -> None:
    """Clone, restore and set up, as far as that is still to be done."""
    link = provide_sandbox(task)
    archive = None if link.cloned else Archive.objects.filter(task=task).first()

    def restore(archive: Archive, progress: Tell) -> None:
        for warning in restore_work(link, archive):
            warn(warning)

    after_clone = (
        partial(step, "restore", RESTORING, partial(restore, archive)) if archive else None
    )
    is_new = not link.cloned
    try:
        provision_sandbox(
            task, link, by=by, step=step, after_clone=after_clone, session=session, warn=warn
        )
    finally:
        if is_new:
            forget_lost_checkpoints(task)


def can_be_woken(task: Task) -> bool:
    """A task that never had files gets them from its first message, not from a reader."""
    return cloned_sandbox(task) is not None or Archive.objects.filter(task=task).exists()


@transaction.atomic
def request_wake(task: Task) -> None:
    """For someone who wants the files or the terminal."""
    if not _wakes(task).filter(finished_at=None).exists():
        enqueue("tasks.wake", key=task.key, task_id=task.pk)


def failure_to_wake(task: Task, since: datetime) -> str:
    """Why waking has just failed, if it has."""
    wakes = _wakes(task).filter(status=Job.Status.FAILED, finished_at__gt=since)
    rebuilds = task.operations.filter(kind=Operation.Kind.REBUILD, ended_at__gt=since)
    failed = wakes.first() or rebuilds.exclude(error="").first()
    return failed.error if failed else ""


def _wakes(task: Task) -> QuerySet[Job]:
    return Job.objects.filter(key=task.key, name="tasks.wake")
