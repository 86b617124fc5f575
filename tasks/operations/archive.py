"""Archive: closes a task. Its work is saved, and then its sandboxes are destroyed."""

import shutil
import tarfile
import tempfile
from contextlib import suppress
from typing import IO

from django.core.files.storage import default_storage
from django.db import transaction
from django.db.models import Q

from foundry.core.jobs import Run
from foundry.core.storage import store_durably
from sandboxes.daemon import shell_of
from tasks import git
from tasks.core.state import lock_task, save_task
from tasks.models import Changeset, Operation, OperationKind, Snapshot, Task, TaskSandbox, Turn
from tasks.operations.actions import request_operation
from tasks.operations.sandbox import destroy_all
from tasks.operations.sync import detect_outside_merge
from tasks.scheduling.turn_status import stop_turn
from tasks.shapes.operations import OperationArguments, OperationResult
from tasks.workspace.kept_patches import keep_patches
from tasks.workspace.sandbox import SANDBOX_ERRORS, author_of, base_of, running_sandbox
from tasks.workspace.snapshots import save_snapshot
from tasks.workspace.wake import wake_on_disk
from users.models import User

LARGEST_RESCUE_BYTES = 10 * 1024**3


class ArchiveArguments(OperationArguments):
    discard: bool = False


@transaction.atomic
def archive_task(task: Task, *, discard: bool = False, by: User) -> Operation:
    """Stop all work, then destroy the sandbox. With `discard` nothing more is saved first."""
    task = lock_task(task.pk)
    # An archive operation that ended at another time failed, or the task was unarchived since.
    current = Q(ended_at=None) | Q(ended_at=task.archived_at)
    if earlier := task.operations.filter(current, kind=KIND.name).first():
        return earlier
    # In reverse order, so that ending one turn does not start the next.
    for turn in Turn.objects.filter(claim__task=task).order_by("-claim"):
        stop_turn(task, turn)
    save_task(task)
    return request_operation(task, KIND.name, **ArchiveArguments(discard=discard).dump(), by=by)


def unarchive(task: Task) -> None:
    """Reopen a locked task, which the caller saves. The task's next use builds a sandbox."""
    task.archived_at = None
    task.operations.filter(ended_at__isnull=False).update(dismissed=True)
    if not Snapshot.objects.filter(task=task).exists():
        Changeset.objects.filter(task=task).delete()


def _run(
    run: Run, task: Task, operation: Operation, arguments: ArchiveArguments
) -> OperationResult:
    saves = not arguments.discard
    merged_as = run.step(
        "look", lambda: saves and wake_on_disk(task) and detect_outside_merge(task)
    )
    kept = run.step("keep", lambda: saves and _keep(task))
    summary = "Archived, with its unpushed work kept." if kept else "Archived."
    if merged_as:
        summary += f" {task.base} has its work, as {merged_as[:7]}."
    return OperationResult(summary=summary, warnings=destroy_all(task))


def _keep(task: Task) -> bool:
    """Save a snapshot, and a download of the unpushed work. Returns whether any was unpushed."""
    if not wake_on_disk(task):
        return False
    shell = shell_of(running_sandbox(task))
    is_first = not task.rescued_work
    unpushed = _rescue(task)
    save_snapshot(task, shell, covers_rescue=is_first)
    with suppress(*SANDBOX_ERRORS):
        keep_patches(task, shell)
    return unpushed


def _rescue(task: Task) -> bool:
    """Store the unpushed work as `Task.rescued_work`. Returns False if there is none."""
    earlier = task.rescued_work.name
    # Only the latest tip is surely on the remote: a later push may have replaced the others.
    with git.pack_unpushed_work(
        running_sandbox(task),
        branch=task.branch,
        base=base_of(task),
        author=author_of(task),
        known=task.known_commits[-1:],
    ) as pieces:
        if pieces is None:
            return False
        with tempfile.TemporaryFile() as spool:
            if earlier:
                _pack_earlier(earlier, spool)
            limit = spool.tell() + LARGEST_RESCUE_BYTES
            for piece in pieces:
                spool.write(piece)
                if spool.tell() > limit:
                    raise git.GitError(
                        f"The unpushed work is over {LARGEST_RESCUE_BYTES >> 30} GB."
                    )
            stored = store_durably(f"rescued/{task.pk}.tar", spool)
    # The present snapshot lacks this work, until the next snapshot replaces it.
    Snapshot.objects.filter(task=task).update(covers_rescue=False)
    Task.objects.filter(pk=task.pk).update(rescued_work=stored)
    if earlier and earlier != stored:
        default_storage.delete(earlier)
    return True


def _pack_earlier(stored: str, spool: IO[bytes]) -> None:
    """Write earlier rescued work that was never restored as the first member of the new tar."""
    if not default_storage.exists(stored):
        return
    member = tarfile.TarInfo("unpushed/earlier.tar")
    member.size = default_storage.size(stored)
    spool.write(member.tobuf())
    with default_storage.open(stored) as file:
        shutil.copyfileobj(file, spool)
    spool.write(bytes(-member.size % tarfile.BLOCKSIZE))


def _mark_archived(task: Task, operation: Operation) -> None:
    task.archived_at = operation.ended_at
    task.sandboxes.filter(active=True).update(active=False, ending=TaskSandbox.Ending.ARCHIVED)


KIND: OperationKind[ArchiveArguments] = OperationKind(
    name="archive",
    label="Archive",
    audited_as="task.archived",
    arguments=ArchiveArguments,
    run=_run,
    needs_files=False,
    on_success=_mark_archived,
)
