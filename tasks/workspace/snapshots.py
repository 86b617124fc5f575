"""Saves a sandbox's work to storage as a snapshot, and restores it in another sandbox.

The server never unpacks a snapshot. Snapshots are stored under `archives/`.
"""

import logging
import tempfile
from contextlib import suppress
from datetime import timedelta
from uuid import UUID

from django.core.files.storage import default_storage
from django.db import transaction
from django.utils import timezone

from foundry.core.jobs import enqueue
from foundry.core.sealed_files import Unsealable, seal_pieces, unseal_pieces
from foundry.core.storage import store_durably
from foundry.core.text import storable
from sandboxes.agents import AGENTS
from sandboxes.daemon import DaemonShell, shell_of
from sandboxes.scripts import read_script
from sandboxes.shell import SandboxError
from sandboxes.wrapped import brief
from tasks.core.state import audit, lock_task, publish_topic
from tasks.git import snapshot_pack
from tasks.git.errors import listed
from tasks.models import Snapshot, Task, TaskSandbox
from tasks.workspace.sandbox import SANDBOX_ERRORS, base_of

logger = logging.getLogger(__name__)

LARGEST_SNAPSHOT = 2 * 1024**3
# Saving a larger snapshot would block a worker of the quick jobs for too long.
LARGEST_QUICK_SNAPSHOT = 32 * 1024**2
# A running backup still needs the snapshot that was current when the backup began.
KEEP_REPLACED = timedelta(minutes=15)
PACK_TIMEOUT_SECONDS = 10 * 60

PACK = read_script(__file__, "pack_snapshot")
UNPACK = read_script(__file__, "unpack_snapshot")
CLEAR = 'rm -rf "$1" "$1.tgz"'


class NeedsSlowJob(Exception):
    """The snapshot is too large for a quick job, so a slow job must save it."""


class SnapshotError(SandboxError):
    pass


def save_snapshot(
    task: Task, shell: DaemonShell, *, quick: bool = False, covers_rescue: bool = False
) -> None:
    """Replace the task's snapshot. Raise unless the new snapshot has all of the work."""
    if quick and _is_large(task, shell):
        raise NeedsSlowJob
    began, folder = timezone.now(), _folder(shell)
    task = Task.objects.get(pk=task.pk)
    known = {"known_commits": task.known_commits, "sent_commits": task.sent_commits}
    try:
        _script(shell, CLEAR, folder)
        unreadable = snapshot_pack.save(shell, folder, base_of(task))
        kept = [pattern for agent in AGENTS.values() for pattern in agent.session_files]
        packed = _script(shell, PACK, folder, "attachments", *kept).strip()
        size = int(packed) if packed.isdigit() and len(packed) < 20 else 0
        if size > LARGEST_SNAPSHOT:
            raise SnapshotError(
                f"The unpushed work is over the limit of {LARGEST_SNAPSHOT >> 30} GB."
            )
        if quick and size > LARGEST_QUICK_SNAPSHOT:
            raise NeedsSlowJob
        name = _store(shell, f"archives/{task.pk}/{began:%Y%m%dT%H%M%S%f}", size)
    finally:
        with suppress(SandboxError):
            _script(shell, CLEAR, folder)
    with transaction.atomic():
        task = lock_task(task.pk)
        values = {"file": name, "size": size, "saved_at": began, "covers_rescue": covers_rescue}
        Snapshot.objects.update_or_create(task=task, defaults=values | known)
        task.sandboxes.filter(active=True).update(save_error="")
        key = f"archives:{task.pk}"
        enqueue("tasks.prune_archives", key, delay=KEEP_REPLACED, task_id=task.pk, before=name)
    if unreadable:
        raise SnapshotError(
            f"Git cannot take in {listed(unreadable)}. Let the agent’s user read that and write "
            "to all of .git, or have git ignore it."
        )


def try_to_save(task: Task, shell: DaemonShell, *, quick: bool = False) -> bool:
    """Save a snapshot, and return whether that worked.

    A failure is shown on the page and not raised, because the work is still on the disk.
    """
    try:
        save_snapshot(task, shell, quick=quick)
    except SANDBOX_ERRORS as error:
        record_unsaved(task, str(error))
        return False
    return True


def record_unsaved(task: Task, cause: str) -> None:
    logger.warning("The work of task %s was not saved: %s", task.pk, cause)
    task.sandboxes.filter(active=True).update(save_error=storable(cause))
    publish_topic(task, task.key)


def save_or_enqueue(task: Task, shell: DaemonShell) -> None:
    """Save a small snapshot at once, or enqueue a slow job for a large one. Quick jobs use this."""
    try:
        try_to_save(task, shell, quick=True)
    except NeedsSlowJob:
        enqueue("tasks.save_large_work", task.key, task_id=task.pk)


def restore_snapshot(link: TaskSandbox, archive: Snapshot) -> list[str]:
    """Apply the snapshot to a fresh clone, and return any warnings."""
    shell = shell_of(link.sandbox)
    folder = _folder(shell)
    _script(shell, CLEAR, folder)
    try:
        with archive.file.open() as file:
            for piece in unseal_pieces(file):
                _script(shell, 'cat >>"$1.tgz"', folder, stdin=piece)
    except (Unsealable, FileNotFoundError) as error:
        missing = isinstance(error, FileNotFoundError)
        cause = "missing from storage" if missing else "damaged, or sealed with another secret key"
        raise SnapshotError(
            f"The task’s saved work is {cause}. Put that right and retry, or choose Sandbox, "
            "Rebuild and start from what was last pushed."
        ) from error
    _script(shell, UNPACK, folder)
    warnings = snapshot_pack.restore(shell, folder)
    _script(shell, CLEAR, folder)
    _record_restore(link, archive, whole=snapshot_pack.REWRITTEN not in warnings)
    return warnings


def prune(task_id: str, before: str) -> None:
    """Delete the files of snapshots that were replaced or never recorded.

    With `before`, only files older than that name are deleted.
    """
    current = Snapshot.objects.filter(task=UUID(task_id)).values_list("file", flat=True).first()
    folder = f"archives/{task_id}"
    with suppress(FileNotFoundError):
        for name in (f"{folder}/{name}" for name in default_storage.listdir(folder)[1]):
            if name != current and (name < before or not before):
                default_storage.delete(name)


@transaction.atomic
def _record_restore(link: TaskSandbox, snapshot: Snapshot, *, whole: bool) -> None:
    task = lock_task(link.task_id)
    if whole:
        # A push may replace known commits, so forget those that came after the snapshot. The
        # restored branch does not have them.
        task.known_commits, task.sent_commits = snapshot.known_commits, snapshot.sent_commits
        if snapshot.covers_rescue and (superseded := task.rescued_work.name):
            task.rescued_work = ""
            transaction.on_commit(lambda: default_storage.delete(superseded), robust=True)
        task.save(update_fields=["known_commits", "sent_commits", "rescued_work"])
    link.restored_from = snapshot.saved_at
    if task.sandboxes.filter(pk=link.pk, restored_from=None).update(
        restored_from=snapshot.saved_at
    ):
        audit(task, "sandbox.restored", by=None)


def _is_large(task: Task, shell: DaemonShell) -> bool:
    was_large = Snapshot.objects.filter(task=task, size__gt=LARGEST_QUICK_SNAPSHOT).exists()
    return was_large or snapshot_pack.estimate_size(shell) > LARGEST_QUICK_SNAPSHOT


def _store(shell: DaemonShell, name: str, size: int) -> str:
    try:
        with tempfile.TemporaryFile() as spool:
            for record in seal_pieces(shell.read_file(f"{_folder(shell)}.tgz")):
                spool.write(record)
                # The sandbox is untrusted, and could send a file that never ends.
                if spool.tell() > size + size // 1000 + 1000:
                    raise SnapshotError("The snapshot grew while it was read.")
            return store_durably(name, spool)
    except SandboxError:
        raise
    except Exception as error:
        # Each storage backend raises its own exception types.
        raise SnapshotError(f"The storage did not take it: {brief(str(error))}") from error


def _folder(shell: DaemonShell) -> str:
    return f"{shell.scratch}/archive"


def _script(shell: DaemonShell, source: str, *args: str, stdin: bytes = b"") -> bytes:
    argv = ["bash", "--norc", "-euo", "pipefail", "-c", source, "snapshot", *args]
    result = shell.run(
        argv, cwd=shell.scratch, stdin=stdin, timeout=PACK_TIMEOUT_SECONDS, limit=1000
    )
    if result.code:
        raise SnapshotError(f"The task’s snapshot could not be handled: {brief(result.stderr)}")
    return result.stdout
