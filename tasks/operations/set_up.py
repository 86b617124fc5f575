"""Setup: runs the repository's current setup script in a sandbox that the task already has."""

import time
from collections.abc import Callable

from foundry.core.jobs import Run
from foundry.core.text import shorten
from sandboxes.providers.base import Progress
from tasks.core.recipes import is_trusted
from tasks.core.state import publish_topic
from tasks.models import Operation, OperationKind, Setup, Task
from tasks.operations.actions import request_operation
from tasks.scheduling.operation_status import record_progress
from tasks.shapes.operations import OperationArguments, OperationResult
from tasks.workspace import capacity
from tasks.workspace.provision import build_sandbox
from tasks.workspace.wake import can_be_woken, wake_on_disk
from users.models import User

UNTRUSTED = "A fork gets no setup script until somebody trusts it."
LONGEST_PROGRESS = 120
PROGRESS_SECONDS = 1


class Skipped(Exception):
    """Somebody skipped the setup while it ran."""


def request_setup(task: Task, *, by: User) -> Operation:
    return request_operation(task, KIND.name, by=by)


def mark_due(task: Task) -> None:
    """Have the script run before the task's next turn."""
    Setup.objects.filter(link__task=task, link__active=True).update(status=Setup.Status.PENDING)


class Steps:
    """Shows the latest line of output as the operation's progress."""

    def __init__(self, operation: Operation) -> None:
        self.operation, self.line, self.shown, self.shown_at = operation, "", "", 0.0

    def run(self, name: str, label: str, work: Callable[[Progress], object]) -> None:
        record_progress(self.operation, label)
        work(self._progress)

    def _progress(self, lines: str) -> None:
        setups = Setup.objects.filter(link__task=self.operation.task_id, link__active=True)
        if setups.filter(status=Setup.Status.SKIPPED).exists():
            raise Skipped
        self.line = lines.rpartition("\n")[2].strip() or self.line
        if self.line != self.shown and time.monotonic() - self.shown_at >= PROGRESS_SECONDS:
            self.shown, self.shown_at = self.line, time.monotonic()
            record_progress(self.operation, shorten(self.line, LONGEST_PROGRESS))


def _run(
    run: Run, task: Task, operation: Operation, arguments: OperationArguments
) -> OperationResult:
    if not can_be_woken(task):
        return OperationResult(summary="The task is set up with its next message.")
    if not is_trusted(task):
        return OperationResult(error=UNTRUSTED, is_harmless=True)
    # A new sandbox is set up as it is built, so `needs_files` would run the script twice.
    wake_on_disk(task)
    run.step("mark", lambda: mark_due(task))
    warnings: list[str] = []
    try:
        build_sandbox(task, by=operation.author, step=Steps(operation).run, warn=warnings.append)
    except Skipped:
        return OperationResult(error="Setup was stopped, and is skipped.", is_harmless=True)
    finally:
        capacity.enforce_limits()
    return OperationResult(
        summary="Ran the setup script.",
        agent_note="The repository’s setup script has just run in your work tree.",
        warnings=warnings,
    )


def _refresh_changes_tab(task: Task, operation: Operation) -> None:
    publish_topic(task, f"changes:{task.pk}")


KIND: OperationKind[OperationArguments] = OperationKind(
    name="setup",
    label="Setup",
    audited_as="setup.ran",
    arguments=OperationArguments,
    run=_run,
    needs_files=False,
    changes_work_tree=True,
    depends_on_edits=True,
    on_end=_refresh_changes_tab,
    repeat_with=request_setup,
)
