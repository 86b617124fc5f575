"""The job that runs the operation that holds the work tree, whatever its kind."""

from foundry.core.jobs import Run, job
from githubdata.client import GithubError
from tasks import git
from tasks.core.state import publish_topic
from tasks.models import Operation
from tasks.operations import sandbox
from tasks.operations.github import wait_or_fail
from tasks.operations.kinds import OPERATIONS
from tasks.scheduling.operation_status import end_operation
from tasks.scheduling.withdrawal import may_begin
from tasks.shapes.operations import OperationResult
from tasks.workspace.capacity import slot_may_be_free
from tasks.workspace.changes import MOST_CONFLICTS, try_refresh_changes
from tasks.workspace.sandbox import SANDBOX_ERRORS


def fail_operation(error: str, *, operation_id: str) -> None:
    end_operation(operation_id, {}, error)


@job("tasks.operate", slow=True, attempts=3, on_give_up=fail_operation)
def operate(run: Run, *, operation_id: str) -> None:
    operation = Operation.objects.select_related("task").get(pk=operation_id)
    task, kind = operation.task, operation.definition
    # Work that an earlier try began is finished even without permission, or nobody would learn
    # its outcome.
    has_begun = bool(run.job.steps or operation.typed_result.github_request)
    if operation.ended_at or not (has_begun or may_begin(operation)):
        return
    # Open pages may say that it waits for a worker.
    publish_topic(task, task.key)
    warnings = []
    try:
        if kind.needs_files:
            warnings = sandbox.wake_or_build(task, operation)
            # Building a sandbox can take many minutes, in which permission may have ended.
            if not (has_begun or may_begin(operation)):
                return
        result = OperationResult.load(OPERATIONS[kind.name](run, task, operation))
    except SANDBOX_ERRORS as error:
        result = _failure(error)
    except GithubError as error:
        result = wait_or_fail(operation, error)
    try_refresh_changes(task, pushed=result.known_commit)
    if warnings:
        result |= OperationResult(warnings=warnings + result.warnings)
    # The error has a column of its own.
    outcome = {key: value for key, value in result.dump().items() if key != "error"}
    end_operation(operation_id, outcome, result.error)
    slot_may_be_free()


def _failure(error: Exception) -> OperationResult:
    next_step = error.next_step if isinstance(error, git.GitError) else ""
    result = OperationResult(error=str(error), next_step=next_step, needs_sync=next_step == "sync")
    if isinstance(error, git.Conflicted) and next_step == "ask_agent":
        return result | OperationResult(conflicts=error.paths[:MOST_CONFLICTS])
    if isinstance(error, git.Refused):
        return result | OperationResult(reason=error.reason, output=error.output)
    return result | OperationResult(is_harmless=isinstance(error, git.NothingToMerge))
