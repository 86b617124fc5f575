"""Saves a sandbox's work to storage as a snapshot, and restores it in another sandbox.

A snapshot is a chain of files under `archives/`: a whole one, and a part for each later save. A
whole save compacts the chain. The server never unpacks any of them.
"""

import logging
import re
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from uuid import UUID, uuid4

from django.core.files.storage import default_storage
from django.core.signing import Signer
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
from tasks.git.errors import GitError, listed
from tasks.models import Snapshot, Task, TaskSandbox
from tasks.workspace.checkpoints import recorded_checkpoints
from tasks.workspace.sandbox import SANDBOX_ERRORS, base_of

logger = logging.getLogger(__name__)

LARGEST_SNAPSHOT = 2 * 1024**3
# What a whole save keeps of checkpoints, beyond the present work.
LARGEST_HISTORY = 64 * 1024**2
MOST_CHECKPOINTS = 200
# A restore takes a round trip for each.
MOST_PARTS = 50
# A part of up to this size comes with the answer of the script that packs it.
LARGEST_PRINTED = 512 * 1024
# Saving more at once would block a worker of the quick jobs for too long.
LARGEST_QUICK_SNAPSHOT = 32 * 1024**2
# A running backup still needs the snapshot that was current when the backup began.
KEEP_REPLACED = timedelta(minutes=15)
PACK_TIMEOUT_SECONDS = 10 * 60

PACK = read_script(__file__, "pack_snapshot")
UNPACK = read_script(__file__, "unpack_snapshot")
CLEAR = 'rm -rf "$1" "$1.tgz" "$1.parts"'
CLEAR_ATTEMPTS = 'rm -rf "$1"*'
APPEND = 'mkdir -p "${1%/*}"; cat >>"$1"'
PACKED = re.compile(rb"([1-9]\d{0,18}) ([0-9a-f]{40}|[0-9a-f]{64})\n(.*)", re.DOTALL)


class NeedsSlowJob(Exception):
    """The snapshot is too large for a quick job, so a slow job must save it."""


class SnapshotError(SandboxError):
    pass


@dataclass(frozen=True)
class Packed:
    """A part that the sandbox has packed."""

    saved: snapshot_pack.Saved
    size: int
    note: str
    content: bytes  # empty if it is large, and must be read from `path` in the sandbox
    path: str


def save_snapshot(
    task: Task,
    shell: DaemonShell,
    *,
    quick: bool = False,
    covers_rescue: bool = False,
    whole: bool = True,
) -> None:
    """Bring the task's snapshot up to date. Raise unless it then has all of the work.

    A `whole` save relies on nothing that is stored, so use it before giving up a disk.
    """
    began = timezone.now()
    task = Task.objects.get(pk=task.pk)
    last = Snapshot.objects.filter(task=task).first()
    after = _note_to_add_to(last) if last and not whole else ""
    trees = recorded_checkpoints(task)
    left_out = set(last.left_out if last else [])
    # Only a whole save measures the history, so only that takes a checkpoint back in.
    wanted = [tree for tree in trees[:MOST_CHECKPOINTS] if not (after and tree in left_out)]
    packed, name = None, ""
    try:
        packed = _pack_within_limit(task, shell, after, last.size if last else 0, wanted, quick)
        if packed.saved.is_whole or packed.note != after:
            name = _store(shell, f"archives/{task.pk}/{began:%Y%m%dT%H%M%S%f}", packed)
    finally:
        if not (packed and packed.content):
            with suppress(SandboxError):
                _script(shell, CLEAR_ATTEMPTS, _attempts(shell))
    values = {
        "saved_at": began,
        "covers_rescue": covers_rescue,
        "known_commits": task.known_commits,
        "sent_commits": task.sent_commits,
        "note": _signer().sign(packed.note),
        "left_out": [tree for tree in trees if tree in packed.saved.left_out],
    }
    with transaction.atomic():
        task = lock_task(task.pk)
        if last and not packed.saved.is_whole:
            _record_part(last, name, packed.size, values)
        else:
            _record_whole(task, name, packed.size, values)
        unsaved = task.sandboxes.filter(active=True).exclude(save_error="")
        if unsaved.update(save_error="") or packed.saved.left_out.intersection(trees) != left_out:
            publish_topic(task, task.key)
    if packed.saved.unreadable:
        raise SnapshotError(
            f"Git cannot take in {listed(packed.saved.unreadable)}. Let the agent’s user read that "
            "and write to all of .git, or have git ignore it."
        )


def try_to_save(
    task: Task, shell: DaemonShell, *, quick: bool = False, whole: bool = False
) -> bool:
    """Save what changed, and return whether that worked.

    A failure is shown on the page and not raised, because the work is still on the disk.
    """
    try:
        save_snapshot(task, shell, quick=quick, whole=whole)
    except SANDBOX_ERRORS as error:
        record_unsaved(task, str(error))
        return False
    return True


def record_unsaved(task: Task, cause: str) -> None:
    logger.warning("The work of task %s was not saved: %s", task.pk, cause)
    task.sandboxes.filter(active=True).update(save_error=storable(cause))
    publish_topic(task, task.key)


def save_or_enqueue(task: Task, shell: DaemonShell) -> None:
    """Save a small change at once, or enqueue a slow job for a large one. Quick jobs use this."""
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
        for number, name in enumerate(_files_of(archive)):
            target = f"{folder}.parts/{number:06}.tgz" if number else f"{folder}.tgz"
            with default_storage.open(name) as file:
                for piece in unseal_pieces(file):
                    _script(shell, APPEND, target, stdin=piece)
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
    # One query, so that a save in between cannot pair one chain's file with another's parts.
    rows = Snapshot.objects.filter(task=UUID(task_id)).values_list("file", "parts__file")
    current = {name for row in rows for name in row}
    for name in _stored_files(task_id) - current:
        if name < before or not before:
            default_storage.delete(name)


def _stored_files(task_id: UUID | str) -> set[str]:
    folder = f"archives/{task_id}"
    try:
        return {f"{folder}/{name}" for name in default_storage.listdir(folder)[1]}
    except FileNotFoundError:
        return set()


def _files_of(snapshot: Snapshot) -> list[str]:
    return [str(snapshot.file), *snapshot.parts.values_list("file", flat=True)]


def _signer() -> Signer:
    return Signer(salt="tasks.workspace.snapshots", fallback_keys=[])


def _note_to_add_to(snapshot: Snapshot) -> str:
    """Return the id of the last save's note, or "" if the next save must be whole."""
    parts = list(snapshot.parts.all())
    added = sum(part.size for part in parts)
    # Waiting until the size has doubled keeps the cost of compacting in proportion to the changes.
    if len(parts) >= MOST_PARTS or added > max(snapshot.size - added, LARGEST_HISTORY):
        return ""
    # Each storage backend raises its own exception types. A bad signature means that the parts are
    # sealed under another secret key.
    with suppress(Exception):
        if {snapshot.file.name, *(part.file.name for part in parts)} <= _stored_files(snapshot.pk):
            return _signer().unsign(snapshot.note)
    return ""


def _pack_within_limit(
    task: Task, shell: DaemonShell, after: str, stored: int, checkpoints: list[str], quick: bool
) -> Packed:
    """Pack a part, or else a whole snapshot, or else one without history."""
    pack = partial(_pack, task, shell, quick=quick)
    packed = None
    if after:
        try:
            packed = pack(after, checkpoints)
        except (GitError, SnapshotError) as error:
            logger.info("Task %s needs a whole save: %s", task.pk, error)
    if not packed or (not packed.saved.is_whole and stored + packed.size > LARGEST_SNAPSHOT):
        try:
            packed = _twice(partial(pack, "", checkpoints))
        except GitError:
            if not checkpoints:
                raise
            # An old checkpoint may be damaged.
            packed = pack("", checkpoints := [])
    if packed.size > LARGEST_SNAPSHOT and checkpoints:
        packed = pack("", [])
    if packed.size > LARGEST_SNAPSHOT:
        raise SnapshotError(f"The unpushed work is over the limit of {LARGEST_SNAPSHOT >> 30} GB.")
    return packed


def _twice(pack: Callable[[], Packed]) -> Packed:
    """Try again after an error, which may pass. Giving up the history cannot be undone."""
    with suppress(GitError):
        return pack()
    return pack()


def _pack(
    task: Task, shell: DaemonShell, after: str, checkpoints: list[str], *, quick: bool
) -> Packed:
    folder = _attempts(shell) + uuid4().hex[:12]
    saved = snapshot_pack.save_part(
        shell,
        folder,
        base_of(task),
        after=after,
        checkpoints=checkpoints,
        history_limit=LARGEST_HISTORY,
        size_limit=LARGEST_QUICK_SNAPSHOT if quick else None,
    )
    if saved.is_too_large:
        raise NeedsSlowJob
    kept = [pattern for agent in AGENTS.values() for pattern in agent.session_files]
    output = _script(shell, PACK, folder, "attachments", *kept)
    if not (answer := PACKED.fullmatch(output)) or not (saved.is_whole or after):
        raise SnapshotError("The sandbox did not say what it had saved.")
    size, note, content = int(answer[1]), answer[2].decode(), answer[3]
    if len(content) != (size if size <= LARGEST_PRINTED else 0):
        raise SnapshotError("The snapshot was cut short.")
    if quick and size > LARGEST_QUICK_SNAPSHOT:
        raise NeedsSlowJob
    return Packed(saved, size, note, content, f"{folder}.tgz")


def _record_whole(task: Task, name: str, size: int, values: Mapping[str, object]) -> None:
    defaults = {**values, "file": name, "size": size}
    snapshot, _ = Snapshot.objects.update_or_create(task=task, defaults=defaults)
    snapshot.parts.all().delete()
    key = f"archives:{task.pk}"
    enqueue("tasks.prune_archives", key, delay=KEEP_REPLACED, task_id=task.pk, before=name)


def _record_part(last: Snapshot, name: str, size: int, values: Mapping[str, object]) -> None:
    """Add the part to the chain. `name` is empty if nothing had changed."""
    # A worker that lost its lease must not add to a chain that its successor has changed.
    unchanged = Snapshot.objects.filter(pk=last.pk, saved_at=last.saved_at)
    if not unchanged.update(size=last.size + (size if name else 0), **values):
        raise SnapshotError("Another save came in between.")
    if name:
        last.parts.create(file=name, size=size)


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


def _store(shell: DaemonShell, name: str, packed: Packed) -> str:
    size = packed.size
    try:
        pieces = [packed.content] if packed.content else shell.read_file(packed.path)
        with tempfile.TemporaryFile() as spool:
            for record in seal_pieces(pieces):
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


def _attempts(shell: DaemonShell) -> str:
    """The start of the name of each attempt's folder. See open_notes.sh."""
    return f"{_folder(shell)}.notes/attempt-"


def _script(shell: DaemonShell, source: str, *args: str, stdin: bytes = b"") -> bytes:
    argv = ["bash", "--norc", "-euo", "pipefail", "-c", source, "snapshot", *args]
    result = shell.run(
        argv,
        cwd=shell.scratch,
        env={"FOUNDRY_PRINTED_BYTES": str(LARGEST_PRINTED)},
        stdin=stdin,
        timeout=PACK_TIMEOUT_SECONDS,
        limit=LARGEST_PRINTED + 1000,
    )
    if result.code:
        raise SnapshotError(f"The task’s snapshot could not be handled: {brief(result.stderr)}")
    return result.stdout
