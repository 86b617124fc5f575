"""Rebuild: replaces the task's sandbox with a new one."""

from foundry.core.jobs import Run
from sandboxes.actions import stop_sandbox
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from tasks import git
from tasks.core.state import publish_topic
from tasks.git.snapshot_pack import REWRITTEN
from tasks.models import Operation, OperationKind, Task, TaskSandbox
from tasks.operations.actions import request_operation
from tasks.operations.sandbox import build_with_progress, destroy_all
from tasks.shapes.operations import OperationArguments, OperationResult
from tasks.workspace import capacity
from tasks.workspace.checkpoints import forget_lost_checkpoints
from tasks.workspace.sandbox import running_sandbox
from tasks.workspace.sandbox_records import delete_snapshot, reinstate_sandbox, retire_sandbox
from tasks.workspace.snapshots import save_snapshot
from tasks.workspace.wake import wake_on_disk
from users.models import User


class RebuildArguments(OperationArguments):
    discard: bool = False


def rebuild_sandbox(task: Task, *, discard: bool = False, by: User) -> Operation:
    """Replace the sandbox. With `discard` the new one starts from what was last pushed."""
    return request_operation(task, KIND.name, **RebuildArguments(discard=discard).dump(), by=by)


def rebuild_for_reader(task: Task) -> Operation:
    """Rebuild a sandbox whose disk is gone, because somebody wants to read its files.

    This is requested in the owner's name, and runs even if the owner has left.
    """
    arguments = RebuildArguments(discard=False, for_reader=True)
    return request_operation(task, KIND.name, **arguments.dump(), by=task.owner)


def _run(
    run: Run, task: Task, operation: Operation, arguments: RebuildArguments
) -> OperationResult:
    """The old sandbox is destroyed only after the new one has all of its work."""
    links = task.sandboxes.filter(active=True, cloned=True)
    first = run.step("find", lambda: links.values_list("pk", flat=True).first())
    warnings = run.step("replace", lambda: _replace(task, operation, first, arguments.discard))
    warnings += destroy_all(task, active=False)
    forget_lost_checkpoints(task)
    capacity.enforce_limits()
    restored = task.sandboxes.filter(active=True, restored_from__isnull=False).exists()
    origin = "with the saved work" if restored else "from what was last pushed"
    return OperationResult(
        summary=f"Built a new sandbox, {origin}.",
        agent_note=f"You are in a new sandbox, {origin}. Files that git ignores were not kept.",
        warnings=warnings,
    )


def _replace(task: Task, operation: Operation, first: int | None, discard: bool) -> list[str]:
    # A try that was killed may have left a replacement that was never checked.
    _go_back_to(task, first)
    old = _retire(task, discard)
    try:
        warnings = build_with_progress(task, operation)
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
    """Make a retired sandbox the active one again, and destroy its replacement."""
    if link_id is None:
        return
    retired = task.sandboxes.filter(pk=link_id, ending=TaskSandbox.Ending.REBUILT)
    if link := retired.exclude(sandbox__status=Sandbox.Status.DESTROYED).first():
        reinstate_sandbox(link)
        destroy_all(task, active=False)


def _retire(task: Task, discard: bool) -> int | None:
    """Stop and retire the active sandbox. Returns its `TaskSandbox` id if it has a work tree."""
    if discard:
        delete_snapshot(task)
    elif wake_on_disk(task):
        save_snapshot(task, shell_of(running_sandbox(task)))
    link = task.sandboxes.filter(active=True).select_related("sandbox").first()
    if link:
        stop_sandbox(link.sandbox)
    retire_sandbox(task, TaskSandbox.Ending.REBUILT)
    return link.pk if link and link.cloned else None


def _refresh_changes_tab(task: Task, operation: Operation) -> None:
    publish_topic(task, f"changes:{task.pk}")


KIND: OperationKind[RebuildArguments] = OperationKind(
    name="rebuild",
    label="Rebuild",
    audited_as="sandbox.rebuilt",
    arguments=RebuildArguments,
    run=_run,
    needs_files=False,
    on_end=_refresh_changes_tab,
)
