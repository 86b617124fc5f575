"""Carries out the operation that holds the work tree. Each returns what `end_operation` applies."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from django.template.defaultfilters import pluralize

from foundry.core.errors import REFUSALS, explain
from foundry.core.jobs import RetryLater, Run, job
from githubdata.client import GithubError, RateLimited, Unavailable
from sandboxes.daemon import shell_of
from tasks import git
from tasks.actions.changes import glance_at_changes
from tasks.actions.operating import end_operation, record_sending, record_wait
from tasks.actions.operations import is_on_github
from tasks.git.errors import listed
from tasks.lifecycle import operations as lifecycle
from tasks.lifecycle.room import room_may_be_free
from tasks.models import Operation, Setup, Task
from tasks.pulls import operations as pulls
from tasks.remotes import remote_of
from tasks.review import editing
from tasks.workspace import FAULTS, author_of, cloned_sandbox, running_sandbox

Result = dict[str, Any]

MOST_CONFLICTS = 200
# The whole line waits with an operation, so it cannot wait for GitHub for ever.
PATIENCE = 15 * 60
LONGEST_PAUSE = 60
NEED_NO_FILES = ("ready", "archive", "sleep", "rebuild")


def gave_up(error: str, *, operation_id: str) -> None:
    end_operation(operation_id, {}, error)


@job("tasks.operate", slow=True, attempts=3, on_give_up=gave_up)
def operate(run: Run, *, operation_id: str) -> None:
    operation = Operation.objects.select_related("task").get(pk=operation_id)
    if operation.ended_at:
        return
    warnings = []
    try:
        if operation.kind not in NEED_NO_FILES:
            warnings = lifecycle.bring_up(operation.task, operation)
        result = OPERATIONS[operation.kind](run, operation.task, operation)
    except git.Conflicted as error:
        result = {"error": str(error), "conflicts": error.paths[:MOST_CONFLICTS]}
    except FAULTS as error:
        result = {"error": str(error), "needs_sync": isinstance(error, git.Overtaken)}
    except GithubError as error:
        result = _wait_or_fail(operation, error)
    glance_at_changes(operation.task)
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


def _here(task: Task, step: str) -> str:
    """What a step did to the files is gone if a retry finds them restored in another sandbox."""
    return f"{step} in {cloned_sandbox(task)}"


def _work_of(task: Task) -> dict[str, Any]:
    return {
        "branch": task.branch,
        "base": task.base,
        "author": author_of(task),
        "known": [*task.known_commits, *task.sent_commits],
    }


def _push_of(task: Task) -> dict[str, Any]:
    return _work_of(task) | {"message": task.title, "announce": partial(record_sending, task)}


def _push(run: Run, task: Task, operation: Operation) -> Result:
    if is_on_github(task):
        pulls.confirm_access(task, operation.author)
    sandbox, remote = running_sandbox(task), remote_of(task, write=True)
    tree = run.step("snapshot", lambda: git.snapshot(shell_of(sandbox)))
    pushed = run.step("push", lambda: asdict(git.push(sandbox, remote, **_push_of(task))))
    if is_on_github(task):
        pulls.catch_up(task)
    return {
        "summary": f"Pushed {pushed['commit'][:7]} to {task.branch}.",
        "warnings": pushed["warnings"],
        "known_commit": pushed["commit"],
        "pushed_tree": tree,
    }


def _merge(run: Run, task: Task, operation: Operation) -> Result:
    # Pushed as a step of its own, so that the push is remembered when the merge is refused.
    pushed = _push(run, task, operation)
    task.known_commits.append(pushed["known_commit"])
    remote = remote_of(task, write=True)
    options = _push_of(task) | {"method": operation.arguments["method"]}
    try:
        sandbox = running_sandbox(task)
        commit = run.step("merge", lambda: git.merge(sandbox, remote, **options).commit)
    except FAULTS as error:
        return pushed | {"error": str(error), "needs_sync": isinstance(error, git.Conflicted)}
    return pushed | {"summary": f"Merged into {task.base} as {commit[:7]}."}


def _open_pull(run: Run, task: Task, operation: Operation) -> Result:
    pushed = _push(run, task, operation)
    try:
        opened = pulls.propose(task, operation)
    except GithubError as error:
        return pushed | _wait_or_fail(operation, error)
    except REFUSALS as error:
        return pushed | {"error": explain(error)}
    return pushed | opened | {"warnings": pushed["warnings"] + opened["warnings"]}


def _sync(run: Run, task: Task, operation: Operation) -> Result:
    sandbox, remote = running_sandbox(task), remote_of(task, write=False)
    synced = run.step(
        _here(task, "sync"), lambda: asdict(git.sync(sandbox, remote, **_work_of(task)))
    )
    count, conflicts = synced["commits"], synced["conflicts"]
    result = {"commits": count, "warnings": synced["warnings"], "known_commit": synced["taken"]}
    result["took_theirs"] = synced["taken"] not in ("", *_work_of(task)["known"])
    if conflicts:
        # A fork's newer files are in the work tree now, and nobody has vouched for them.
        Setup.objects.filter(link__task=task).update(trusted_commit="")
        error = f"Sync met conflicts in {listed(conflicts)}."
        way_back = {"tree_before": synced["way_back"]} if synced["way_back"] else {}
        return result | way_back | {"error": error, "conflicts": conflicts[:MOST_CONFLICTS]}
    if not count:
        return result | {"summary": "Already up to date."}
    return result | {
        "summary": f"Took in {count:,} commit{pluralize(count)}.",
        "news": "New commits from the remote were merged into the branch.",
    }


def _rewind(run: Run, task: Task, operation: Operation) -> Result:
    shell, arguments = shell_of(running_sandbox(task)), operation.arguments
    before = run.step(
        _here(task, "checkpoint"), lambda: git.checkpoint(shell, f"{operation.pk}-before")
    )
    left = run.step(_here(task, "rewind"), lambda: listed(git.rewind(shell, arguments["tree"])))
    warnings = [f"Not restored, as files that git ignores are there now: {left}."] if left else []
    if arguments.get("crosses_sync"):
        warnings.append(
            "This also took back what others had pushed to the branch since. Undo restores it."
        )
    return {
        "summary": f"Rewound the files to {arguments['to']}.",
        "news": f"The files were rewound to how they were {arguments['to']}. Read them again.",
        "warnings": warnings,
        "tree_before": before,
    }


def _revert(run: Run, task: Task, operation: Operation) -> Result:
    shell, path = shell_of(running_sandbox(task)), operation.arguments["path"]
    before = run.step(
        _here(task, "checkpoint"), lambda: git.checkpoint(shell, f"{operation.pk}-before")
    )
    run.step(_here(task, "revert"), lambda: git.revert_file(shell, task.base, path))
    return {
        "summary": f"Reverted {path}.",
        "news": f"The changes to {path} were reverted.",
        "tree_before": before,
    }


OPERATIONS: dict[str, Callable[[Run, Task, Operation], Result]] = {
    Operation.Kind.PUSH: _push,
    Operation.Kind.MERGE: _merge,
    Operation.Kind.SYNC: _sync,
    Operation.Kind.REWIND: _rewind,
    Operation.Kind.REVERT: _revert,
    Operation.Kind.EDIT: editing.apply_edit,
    Operation.Kind.ARCHIVE: lifecycle.archive,
    Operation.Kind.SLEEP: lifecycle.sleep,
    Operation.Kind.REBUILD: lifecycle.rebuild,
    Operation.Kind.OPEN_PULL: _open_pull,
    Operation.Kind.READY: lambda run, task, operation: pulls.mark_ready(task, operation),
    Operation.Kind.MERGE_PULL: lambda run, task, operation: pulls.merge(task, operation),
}
