from typing import Any

from foundry.core.jobs import Run
from tasks.models import Operation, Task
from tasks.operations.actions import request_operation
from tasks.workspace.sleep import stop_now
from users.models import User

Result = dict[str, Any]


def sleep_task(task: Task, *, by: User) -> Operation:
    """Save the work and stop the sandbox, once what is ahead in the line is done."""
    return request_operation(task, Operation.Kind.SLEEP, by=by)


def sleep(run: Run, task: Task, operation: Operation) -> Result:
    stopped = run.step("stop", lambda: stop_now(task))
    return {"summary": "The sandbox is asleep." if stopped else "No sandbox was running."}
