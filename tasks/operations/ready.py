"""Ready: marks a draft pull request as ready for review."""

from foundry.core.errors import Conflict
from githubdata import pull_writes
from githubdata.identity import user_client
from tasks.core.access import require_push_access
from tasks.core.pull_requests import require_open_pull
from tasks.models import Operation, OperationKind, Task
from tasks.operations.actions import request_operation
from tasks.operations.github import (
    GITHUB_REQUEST,
    confirm_access,
    refresh_after_write,
    require_identity,
    require_seen_pull,
)
from tasks.shapes.operations import OperationArguments, OperationResult
from users.models import User


class ReadyArguments(OperationArguments):
    number: int


def mark_ready(task: Task, *, number: int | None = None, by: User) -> Operation:
    require_push_access(task, by)
    if not (pull := require_seen_pull(task, number)).draft:
        raise Conflict(f"{pull} is ready for review already.")
    require_identity(by)
    return request_operation(task, KIND.name, **ReadyArguments(number=pull.number).dump(), by=by)


def mark_ready_on_github(
    task: Task, operation: Operation, arguments: ReadyArguments
) -> OperationResult:
    confirm_access(task, operation.author)
    pull = require_open_pull(task, arguments.number)
    pull_writes.mark_ready(user_client(operation.author), pull)
    refresh_after_write(task)
    return OperationResult(summary=f"{pull} is ready for review.")


KIND: OperationKind[ReadyArguments] = OperationKind(
    name="ready",
    label="Marking it ready",
    noun=GITHUB_REQUEST,
    audited_as="pull_request.readied",
    arguments=ReadyArguments,
    run=lambda run, task, operation, arguments: mark_ready_on_github(task, operation, arguments),
    needs_files=False,
    writes_to_remote=True,
)
