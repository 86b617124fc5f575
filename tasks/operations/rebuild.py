"""The operations that stop, replace and destroy a sandbox. Each holds the work tree."""

from collections.abc import Callable
from typing import Any

from foundry.core.jobs import Run
from sandboxes.actions import destroy_sandbox, stop_sandbox
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError
from tasks import git
from tasks.core.state import publish_topic
from tasks.git.snapshot_pack import REWRITTEN
from tasks.models import Operation, Task, TaskSandbox
from tasks.operations.actions import request_operation
from tasks.scheduling.operation_status import record_progress
from tasks.workspace import capacity
from tasks.workspace.checkpoints import forget_lost_checkpoints
from tasks.workspace.history import forget_archive, reinstate_sandbox, retire_sandbox
from tasks.workspace.sandbox import running_sandbox
from tasks.workspace.setup import SetupFailed
from tasks.workspace.snapshots import save_work
from tasks.workspace.wake import build_sandbox, can_be_woken, wake_on_disk
from users.models import User

Result = dict[str, Any]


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


def rebuild_sandbox(task: Task, *, discard: bool = False, by: User) -> Operation:
    """Replace the sandbox. With `discard` the new one starts from what was last pushed."""
    return request_operation(task, Operation.Kind.REBUILD, discard=discard, by=by)


def rebuild_for_reader(task: Task) -> Operation:
    """Someone wants the files of a task whose disk is gone. Its owner may have left since."""
    return request_operation(
        task, Operation.Kind.REBUILD, discard=False, for_reader=True, by=task.owner
    )
