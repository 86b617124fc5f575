"""Carries out the operation that holds the work tree. Each returns what `end_operation` applies."""

from collections.abc import Callable, Sequence
from typing import Any

from foundry.core.errors import REFUSALS, explain
from foundry.core.jobs import RetryLater, Run, job
from githubdata.client import GithubError, RateLimited, Unavailable
from sandboxes.daemon import shell_of
from sandboxes.shell import Shell
from tasks import git
from tasks.git.commands import Git
from tasks.git.errors import listed
from tasks.models import Operation, Task
from tasks.operations import edit
from tasks.operations import merge_pull as pulls
from tasks.operations import rebuild as lifecycle
from tasks.operations import sync as commits
from tasks.scheduling.operation_status import end_operation, record_wait
from tasks.scheduling.withdrawal import may_begin
from tasks.workspace.capacity import room_may_be_free
from tasks.workspace.changes import MOST_CONFLICTS, glance_at_changes
from tasks.workspace.fork_trust import end_trust
from tasks.workspace.sandbox import FAULTS, base_of, here, running_sandbox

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
    except FAULTS as error:
        result = _failure(error)
    except GithubError as error:
        result = _wait_or_fail(operation, error)
    glance_at_changes(operation.task, pushed=result.get("known_commit", ""))
    if warnings:
        result["warnings"] = warnings + result.get("warnings", [])
    end_operation(operation_id, result, result.pop("error", ""))
    room_may_be_free()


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
    if "error" in (pushed := commits.push(run, task, operation)):
        return pushed
    try:
        opened = pulls.propose(task, operation)
    except GithubError as error:
        return pushed | _wait_or_fail(operation, error)
    except REFUSALS as error:
        return pushed | {"error": explain(error)}
    return pushed | opened | {"warnings": pushed["warnings"] + opened["warnings"]}


def _rewind(run: Run, task: Task, operation: Operation) -> Result:
    """Also undoes an operation: then `unless` is the tree that it left, and `paths` its files."""
    arguments = operation.arguments
    tree, to, paths = arguments["tree"], arguments["to"], arguments.get("paths")
    before, shell = _checkpoint(run, task, operation), shell_of(running_sandbox(task))
    if arguments.get("unless") and not arguments.get("force"):
        since = git.differing_paths(Git(shell, "undo that"), arguments["unless"], before)
        if later := [path for path in since if not paths or path in paths]:
            error = f"Undo would also take back later changes to {listed(later)}."
            return {"error": error, "next_step": "force", "is_harmless": True}
    # These may bring back files of a fork that were not there when it was trusted.
    if arguments.get("crosses_sync") or "unless" in arguments:
        end_trust(task)
        shell = shell_of(running_sandbox(task))
    if paths:
        run.step(here(task, "restore"), lambda: git.restore_paths(shell, tree, paths))
        summary = f"Put {listed(paths)} back to {to}."
        return _undoable(shell, before, paths) | {"summary": summary, "news": summary}
    left = run.step(here(task, "rewind"), lambda: listed(git.rewind(shell, tree, base_of(task))))
    warnings = [f"Not restored, as files that git ignores are there now: {left}."] if left else []
    if arguments.get("crosses_sync"):
        warnings.append(
            "This also took back what others had pushed to the branch since. Undo restores it."
        )
    return _undoable(shell, before) | {
        "summary": f"Rewound the files to {to}.",
        "news": f"The files were rewound to how they were {to}. Read them again.",
        "warnings": warnings,
    }


def _revert(run: Run, task: Task, operation: Operation) -> Result:
    shell, path = shell_of(running_sandbox(task)), operation.arguments["path"]
    before = _checkpoint(run, task, operation)
    paths = run.step(here(task, "revert"), lambda: git.revert_file(shell, base_of(task), path))
    result = _undoable(shell, before, paths or [path])
    if result["tree_after"] == before:
        return {"error": f"{path} has no changes to revert.", "is_harmless": True}
    return result | {
        "summary": f"Reverted {path}.",
        "news": f"The changes to {path} were reverted.",
    }


def _checkpoint(run: Run, task: Task, operation: Operation) -> str:
    shell, name = shell_of(running_sandbox(task)), f"{operation.pk}-before"
    return run.step(
        here(task, "checkpoint"), lambda: git.checkpoint(shell, name, base=base_of(task))
    )


def _undoable(shell: Shell, before: str, paths: Sequence[str] = ()) -> Result:
    return {"tree_before": before, "tree_after": git.snapshot(shell), "paths": list(paths)}


OPERATIONS: dict[str, Callable[[Run, Task, Operation], Result]] = {
    Operation.Kind.PUSH: commits.push,
    Operation.Kind.MERGE: commits.merge,
    Operation.Kind.SYNC: commits.sync,
    Operation.Kind.ABORT: commits.abort,
    Operation.Kind.REWIND: _rewind,
    Operation.Kind.REVERT: _revert,
    Operation.Kind.EDIT: edit.apply_edit,
    Operation.Kind.ARCHIVE: lifecycle.archive,
    Operation.Kind.SLEEP: lifecycle.sleep,
    Operation.Kind.REBUILD: lifecycle.rebuild,
    Operation.Kind.OPEN_PULL: _open_pull,
    Operation.Kind.READY: lambda run, task, operation: pulls.mark_ready(task, operation),
    Operation.Kind.MERGE_PULL: lambda run, task, operation: pulls.merge(task, operation),
}
