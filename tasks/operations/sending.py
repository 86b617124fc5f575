"""What push, sync and merge pass to git, and how a push becomes part of a result."""

from functools import partial
from typing import Any

from sandboxes.daemon import shell_of
from tasks import git
from tasks.commits.messages import propose_message
from tasks.commits.rules import git_hooks, git_rules
from tasks.models import Operation, Task
from tasks.scheduling.operation_status import record_sending
from tasks.shapes.operations import CommitArguments, OperationResult
from tasks.workspace.sandbox import author_of, base_of, running_sandbox

UNUSED_MESSAGE = "Everything was committed already, so the message was not used."


def known_commits_of(task: Task) -> list[str]:
    """The commits that the task pushed, tried to push or took in. A push replaces only these."""
    return [*task.known_commits, *task.sent_commits]


def branch_options(task: Task) -> dict[str, Any]:
    """The keyword arguments that describe the task's branch to git."""
    return {
        "branch": task.branch,
        "base": base_of(task),
        "author": author_of(task),
        "known": known_commits_of(task),
    }


def push_options(
    task: Task, operation: Operation, arguments: CommitArguments, *, whole: bool
) -> dict[str, Any]:
    """The keyword arguments of `git.push`. With `whole`, the message covers all of the work."""
    shell = shell_of(running_sandbox(task))
    return branch_options(task) | {
        "message": arguments.message or propose_message(task, shell, whole=whole),
        "announce": partial(record_sending, task, operation=operation),
        "rules": git_rules(task, operation.author),
        "hooks": git_hooks(task) if arguments.hooks else None,
    }


def result_of_push(pushed: git.Pushed, arguments: CommitArguments, tree: str) -> OperationResult:
    """`tree` is the files as they were before the push."""
    unused = [UNUSED_MESSAGE] if arguments.message and not pushed.used_message else []
    result = OperationResult(warnings=pushed.warnings + unused)
    if commit := pushed.commit:
        result |= OperationResult(commit=commit, known_commit=commit, pushed_tree=tree)
    if pushed.rewritten_tree:
        result |= OperationResult(
            pushed_tree=pushed.rewritten_tree,
            agent_note="Commit hooks changed files. Read them again.",
        )
    return result
