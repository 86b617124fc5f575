"""Carries out the operation that holds the work tree. Each returns what `end_operation` applies."""

from collections.abc import Callable
from typing import Any

from foundry.core.errors import USER_ERRORS, explain
from foundry.core.jobs import RetryLater, Run, job
from githubdata.client import GithubError, RateLimited, Unavailable
from tasks import git
from tasks.models import Operation, Task
from tasks.operations import abort, archive, edit, merge, open_pull, push, ready, sleep
from tasks.operations import merge_pull as pulls
from tasks.operations import rebuild as lifecycle
from tasks.operations import sync as commits
from tasks.operations.revert import run_revert
from tasks.operations.rewind import run_rewind
from tasks.scheduling.operation_status import end_operation, record_wait
from tasks.scheduling.withdrawal import may_begin
from tasks.workspace.capacity import slot_may_be_free
from tasks.workspace.changes import MOST_CONFLICTS, try_refresh_changes
from tasks.workspace.sandbox import SANDBOX_ERRORS

Result = dict[str, Any]

# The whole line waits with an operation, so it cannot wait for GitHub for ever.
PATIENCE = 15 * 60
LONGEST_PAUSE = 60
NEED_NO_FILES = ("ready", "archive", "sleep", "rebuild")


def gave_up(error: str, *, operation_id: str) -> None:
    end_operation(operation_id, {}, error)


@job("tasks.operate", slow=True, attempts=3, on_give_up=gave_up)
def operate(run: Run, *, operation_id: str) -> None:
    operation = Operation.objects.select_related("task").get(pk=operation_id)
    # What an earlier try has begun is seen through, or its outcome would never be known.
    has_begun = bool(run.job.steps or operation.result.get("request"))
    if operation.ended_at or not (has_begun or may_begin(operation)):
        return
    warnings = []
    try:
        if operation.kind not in NEED_NO_FILES:
            warnings = lifecycle.bring_up(operation.task, operation)
            # Building a sandbox may have taken many minutes.
            if not (has_begun or may_begin(operation)):
                return
        result = OPERATIONS[operation.kind](run, operation.task, operation)
    except SANDBOX_ERRORS as error:
        result = _failure(error)
    except GithubError as error:
        result = _wait_or_fail(operation, error)
    try_refresh_changes(operation.task, pushed=result.get("known_commit", ""))
    if warnings:
        result["warnings"] = warnings + result.get("warnings", [])
    end_operation(operation_id, result, result.pop("error", ""))
    slot_may_be_free()


def _wait_or_fail(operation: Operation, error: GithubError) -> Result:
    if isinstance(error, RateLimited | Unavailable):
        waited = operation.result.get("waited", 0)
        pause = error.seconds if isinstance(error, RateLimited) else min(waited + 2, LONGEST_PAUSE)
        if waited + pause <= PATIENCE:
            record_wait(operation, str(error), pause)
            raise RetryLater(pause) from error
    return {"error": str(error)}


def _failure(error: Exception) -> Result:
    next_step = error.next_step if isinstance(error, git.GitError) else ""
    result = {"error": str(error), "next_step": next_step, "needs_sync": next_step == "sync"}
    if isinstance(error, git.Conflicted) and next_step == "ask_agent":
        return result | {"conflicts": error.paths[:MOST_CONFLICTS]}
    if isinstance(error, git.Refused):
        return result | {"reason": error.reason, "output": error.output}
    return result | {"is_harmless": isinstance(error, git.NothingToMerge)}


def _open_pull(run: Run, task: Task, operation: Operation) -> Result:
    if "error" in (pushed := push.push(run, task, operation)):
        return pushed
    try:
        opened = open_pull.propose(task, operation)
    except GithubError as error:
        return pushed | _wait_or_fail(operation, error)
    except USER_ERRORS as error:
        return pushed | {"error": explain(error)}
    return pushed | opened | {"warnings": pushed["warnings"] + opened["warnings"]}


OPERATIONS: dict[str, Callable[[Run, Task, Operation], Result]] = {
    Operation.Kind.PUSH: push.push,
    Operation.Kind.MERGE: merge.merge,
    Operation.Kind.SYNC: commits.sync,
    Operation.Kind.ABORT: abort.abort,
    Operation.Kind.REWIND: run_rewind,
    Operation.Kind.REVERT: run_revert,
    Operation.Kind.EDIT: edit.apply_edit,
    Operation.Kind.ARCHIVE: archive.archive,
    Operation.Kind.SLEEP: sleep.sleep,
    Operation.Kind.REBUILD: lifecycle.rebuild,
    Operation.Kind.OPEN_PULL: _open_pull,
    Operation.Kind.READY: lambda run, task, operation: ready.mark_ready(task, operation),
    Operation.Kind.MERGE_PULL: lambda run, task, operation: pulls.merge(task, operation),
}
