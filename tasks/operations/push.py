from dataclasses import asdict
from functools import partial
from typing import Any

from foundry.core.jobs import Run
from sandboxes.daemon import shell_of
from tasks import git
from tasks.commits import drafts
from tasks.commits.drafts import commit_options
from tasks.commits.messages import propose_message
from tasks.commits.rules import git_hooks, git_rules
from tasks.core.access import is_on_github, require_push_access
from tasks.models import Operation, Task
from tasks.operations.actions import request_operation
from tasks.operations.github import catch_up, confirm_access
from tasks.operations.sync import _work_of, sync
from tasks.scheduling.operation_status import record_sending
from tasks.workspace.base import stands_on_merged_work
from tasks.workspace.remotes import remote_of
from tasks.workspace.sandbox import running_sandbox
from users.models import User

Kind = Operation.Kind
Result = dict[str, Any]
UNUSED_MESSAGE = "Everything was committed already, so the message was not used."


def push_task(
    task: Task, *, message: str | None = None, hooks: bool = False, by: User
) -> Operation:
    """Without a message, what is uncommitted gets the proposed one."""
    require_push_access(task, by)
    return request_operation(task, Kind.PUSH, **commit_options(message, hooks), by=by)


def push(run: Run, task: Task, operation: Operation) -> Result:
    if is_on_github(task):
        confirm_access(task, operation.author)
    # A second pull request must not bring the commits of the first again.
    if stands_on_merged_work(task) and "error" in (synced := sync(run, task, operation)):
        return synced
    sandbox, remote = running_sandbox(task), remote_of(task, write=True)
    tree = run.step("snapshot", lambda: git.write_tree(shell_of(sandbox)))
    pushed = run.step(
        "push", lambda: asdict(git.push(sandbox, remote, **_outgoing(task, operation, whole=False)))
    )
    if is_on_github(task):
        catch_up(task)
    commit = pushed["commit"][:7]
    summary = f"Pushed {commit} to {task.branch}."
    # An earlier try of this job may have been the one that sent it.
    if not pushed.get("is_new", True) and operation.result.get("sending") != pushed["commit"]:
        summary = f"Nothing new to push: {task.branch} is at {commit}."
    return _after_sending(task, operation, pushed, tree) | {"summary": summary}


def _outgoing(task: Task, operation: Operation, *, whole: bool) -> dict[str, Any]:
    arguments, shell = operation.arguments, shell_of(running_sandbox(task))
    return _work_of(task) | {
        "message": arguments.get("message") or propose_message(task, shell, whole=whole),
        "announce": partial(record_sending, task, operation=operation),
        "rules": git_rules(task, operation.author),
        "hooks": git_hooks(task) if arguments.get("hooks") else None,
    }


def _after_sending(task: Task, operation: Operation, pushed: Result, tree: str) -> Result:
    """`pushed` may be from a step that an earlier release stored, with fewer keys."""
    drafts.forget_typed(task, whole=operation.kind == Operation.Kind.MERGE, by=operation.author)
    result: Result = {"warnings": pushed["warnings"]}
    if "message" in operation.arguments and not pushed.get("used_message", True):
        result["warnings"] = [*pushed["warnings"], UNUSED_MESSAGE]
    if commit := pushed["commit"]:
        result |= {"commit": commit, "known_commit": commit, "pushed_tree": tree}
    if rewritten := pushed.get("rewritten_tree"):
        result |= {"pushed_tree": rewritten, "news": "Commit hooks changed files. Read them again."}
    return result
