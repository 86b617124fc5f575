"""The operations that stop, replace and destroy a sandbox. Each holds the work tree."""

import shutil
import tarfile
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from django.core.files.storage import default_storage

from foundry.core.jobs import Run
from foundry.core.storage import store_durably
from sandboxes.actions import destroy_sandbox, stop_sandbox
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError
from tasks import git
from tasks.core.state import publish_topic
from tasks.git.snapshot_pack import REWRITTEN
from tasks.models import Archive, Operation, Task, TaskSandbox
from tasks.operations.sync import notice_merge
from tasks.scheduling.operation_status import record_progress
from tasks.workspace import capacity
from tasks.workspace.checkpoints import forget_lost_checkpoints
from tasks.workspace.history import forget_archive, reinstate_sandbox, retire_sandbox
from tasks.workspace.kept_patches import keep_patches
from tasks.workspace.sandbox import FAULTS, author_of, base_of, running_sandbox
from tasks.workspace.setup import SetupFailed
from tasks.workspace.sleep import stop_now
from tasks.workspace.snapshots import save_work
from tasks.workspace.wake import build_sandbox, can_be_woken, wake_on_disk

Result = dict[str, Any]

LARGEST_RESCUE = 10 * 1024**3


def bring_up(task: Task, operation: Operation) -> list[str]:
    """Wake or rebuild the sandbox for an operation that needs the files. Returns warnings."""
    if not can_be_woken(task):
        return []
    warnings = [] if wake_on_disk(task) else _build(task, operation)
    capacity.enforce_limits()
    if REWRITTEN in warnings:
        # They may have replaced what other people wrote in those files since.
        raise git.GitError(f"{REWRITTEN} Review the changes, and then try again.")
    return warnings


def sleep(run: Run, task: Task, operation: Operation) -> Result:
    stopped = run.step("stop", lambda: stop_now(task))
    return {"summary": "The sandbox is asleep." if stopped else "No sandbox was running."}


def rebuild(run: Run, task: Task, operation: Operation) -> Result:
    """The old disk stays until the new one has all of its work."""
    links = task.sandboxes.filter(active=True, cloned=True)
    first = run.step("find", lambda: links.values_list("pk", flat=True).first())
    warnings = run.step("replace", lambda: _replace(task, operation, first))
    warnings += _destroy_all(task, active=False)
    forget_lost_checkpoints(task)
    capacity.enforce_limits()
    restored = task.sandboxes.filter(active=True, restored_from__isnull=False).exists()
    origin = "with the saved work" if restored else "from what was last pushed"
    return {
        "summary": f"Built a new sandbox, {origin}.",
        "news": f"You are in a new sandbox, {origin}. Files that git ignores were not kept.",
        "warnings": warnings,
    }


def archive(run: Run, task: Task, operation: Operation) -> Result:
    saves = not operation.arguments["discard"]
    merged_as = run.step("look", lambda: saves and wake_on_disk(task) and notice_merge(task))
    kept = run.step("keep", lambda: saves and _keep(task))
    summary = "Archived, with its unpushed work kept." if kept else "Archived."
    if merged_as:
        summary += f" {task.base} has its work, as {merged_as[:7]}."
    return {"summary": summary, "warnings": _destroy_all(task)}


def _replace(task: Task, operation: Operation, first: int | None) -> list[str]:
    # A try that was killed may have left a replacement that was never checked.
    _go_back_to(task, first)
    old = _retire(task, operation.arguments["discard"])
    try:
        warnings = _build(task, operation)
        if old and REWRITTEN in warnings:
            raise git.GitError(
                "The repository no longer has the commits that this task began from, so the "
                "present sandbox is kept. Sync, and then rebuild."
            )
    except BaseException:
        _go_back_to(task, old)
        raise
    return warnings


def _go_back_to(task: Task, link_id: int | None) -> None:
    if link_id is None:
        return
    retired = task.sandboxes.filter(pk=link_id, ending=TaskSandbox.Ending.REBUILT)
    if link := retired.exclude(sandbox__status=Sandbox.Status.DESTROYED).first():
        reinstate_sandbox(link)
        _destroy_all(task, active=False)


def _retire(task: Task, discard: bool) -> int | None:
    """Returns the link to go back to, if there is a work tree."""
    if discard:
        forget_archive(task)
    elif wake_on_disk(task):
        save_work(task, shell_of(running_sandbox(task)))
    link = task.sandboxes.filter(active=True).select_related("sandbox").first()
    if link:
        stop_sandbox(link.sandbox)
    retire_sandbox(task, TaskSandbox.Ending.REBUILT)
    return link.pk if link and link.cloned else None


def _build(task: Task, operation: Operation) -> list[str]:
    warnings: list[str] = []

    def step(name: str, label: str, work: Callable[[Callable[[str], None]], object]) -> None:
        record_progress(operation, label)
        work(lambda line: None)

    try:
        build_sandbox(task, by=operation.author, step=step, warn=warnings.append)
    except SetupFailed as error:
        # The files are there all the same, and the next message deals with the setup.
        warnings.append(str(error))
    record_progress(operation, "")
    publish_topic(task, f"changes:{task.pk}")
    task.refresh_from_db()
    return warnings


def _destroy_all(task: Task, **which: bool) -> list[str]:
    """There is no way back to a half-removed sandbox, so a failure only warns."""
    warnings = []
    for link in task.sandboxes.filter(**which).select_related("sandbox"):
        try:
            destroy_sandbox(link.sandbox)
        except SandboxError as error:
            warnings.append(str(error))
    return warnings


def _keep(task: Task) -> bool:
    """Save the work for a later sandbox, and what is unpushed for a person too. True if any is."""
    if not wake_on_disk(task):
        return False
    shell = shell_of(running_sandbox(task))
    is_first = not task.rescued_work
    unpushed = _rescue(task)
    save_work(task, shell, covers_rescue=is_first)
    with suppress(*FAULTS):
        keep_patches(task, shell)
    return unpushed


def _rescue(task: Task) -> bool:
    earlier = task.rescued_work.name
    # Only the latest tip is surely on the remote: a later push may have replaced the others.
    with git.rescue(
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
            limit = spool.tell() + LARGEST_RESCUE
            for piece in pieces:
                spool.write(piece)
                if spool.tell() > limit:
                    raise git.GitError(f"The unpushed work is over {LARGEST_RESCUE >> 30} GB.")
            stored = store_durably(f"rescued/{task.pk}.tar", spool)
    # Until it is replaced, the archive lacks what this holds.
    Archive.objects.filter(task=task).update(covers_rescue=False)
    Task.objects.filter(pk=task.pk).update(rescued_work=stored)
    if earlier and earlier != stored:
        default_storage.delete(earlier)
    return True


def _pack_earlier(stored: str, spool: IO[bytes]) -> None:
    """Begin a tar with an earlier rescue that was never restored. The new tar continues it."""
    if not default_storage.exists(stored):
        return
    member = tarfile.TarInfo("unpushed/earlier.tar")
    member.size = default_storage.size(stored)
    spool.write(member.tobuf())
    with default_storage.open(stored) as file:
        shutil.copyfileobj(file, spool)
    spool.write(bytes(-member.size % tarfile.BLOCKSIZE))
