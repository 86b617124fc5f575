"""Wakes, builds and destroys a task's sandboxes for the operation that holds the work tree."""

from collections.abc import Callable

from sandboxes.actions import destroy_sandbox
from sandboxes.shell import SandboxError
from tasks import git
from tasks.core.state import publish_topic
from tasks.git.snapshot_pack import REWRITTEN
from tasks.models import Operation, Task
from tasks.scheduling.operation_status import record_progress
from tasks.workspace import capacity
from tasks.workspace.provision import build_sandbox
from tasks.workspace.setup import SetupFailed
from tasks.workspace.wake import can_be_woken, wake_on_disk


def wake_or_build(task: Task, operation: Operation) -> list[str]:
    """Wake or rebuild the sandbox for an operation that needs the files. Returns warnings."""
    if not can_be_woken(task):
        return []
    warnings = [] if wake_on_disk(task) else build_with_progress(task, operation)
    capacity.enforce_limits()
    if REWRITTEN in warnings:
        # The restored files may have replaced what other people have written in them since.
        raise git.GitError(f"{REWRITTEN} Review the changes, and then try again.")
    return warnings


def build_with_progress(task: Task, operation: Operation) -> list[str]:
    """Build a sandbox, and show each step as the operation's progress. Returns warnings."""
    warnings: list[str] = []

    def step(name: str, label: str, work: Callable[[Callable[[str], None]], object]) -> None:
        record_progress(operation, label)
        work(lambda line: None)

    try:
        build_sandbox(task, by=operation.author, step=step, warn=warnings.append)
    except SetupFailed as error:
        # The files are in place although the setup failed, and the next turn deals with the setup.
        warnings.append(str(error))
    record_progress(operation, "")
    publish_topic(task, f"changes:{task.pk}")
    task.refresh_from_db()
    return warnings


def destroy_all(task: Task, **which: bool) -> list[str]:
    """Destroy the task's sandboxes that match `which`. Returns warnings.

    A failure is only a warning, because a half-removed sandbox cannot be used again anyway.
    """
    warnings = []
    for link in task.sandboxes.filter(**which).select_related("sandbox"):
        try:
            destroy_sandbox(link.sandbox)
        except SandboxError as error:
            warnings.append(str(error))
    return warnings
