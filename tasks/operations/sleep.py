"""Sleep: saves the work and stops the sandbox. Its disk is kept."""

from foundry.core.jobs import Run
from tasks.models import Operation, OperationKind, Task
from tasks.operations.actions import request_operation
from tasks.shapes.operations import OperationArguments, OperationResult
from tasks.workspace.sleep import stop_now
from users.models import User


def sleep_task(task: Task, *, by: User) -> Operation:
    """Save the work and stop the sandbox, once what is ahead in the work queue is done."""
    return request_operation(task, KIND.name, by=by)


def _run(
    run: Run, task: Task, operation: Operation, arguments: OperationArguments
) -> OperationResult:
    stopped = run.step("stop", lambda: stop_now(task))
    summary = "The sandbox is asleep." if stopped else "No sandbox was running."
    return OperationResult(summary=summary)


KIND: OperationKind[OperationArguments] = OperationKind(
    name="sleep",
    label="Putting the sandbox to sleep",
    noun="the sandbox’s stop",
    audited_as="sandbox.stopped",
    arguments=OperationArguments,
    run=_run,
    needs_files=False,
    repeat_with=sleep_task,
)
