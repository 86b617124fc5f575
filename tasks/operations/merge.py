from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import Any

from django.core.exceptions import ValidationError

from foundry.core.errors import Conflict
from foundry.core.jobs import Run
from foundry.core.text import one_line
from sandboxes.daemon import shell_of
from tasks import git
from tasks.commits.drafts import commit_options
from tasks.core.access import is_on_github
from tasks.git.commands import OBJECT_ID
from tasks.git.pushing import METHODS
from tasks.models import Operation, Task
from tasks.operations.actions import request_operation
from tasks.operations.push import _after_sending, _outgoing
from tasks.operations.sync import sync
from tasks.scheduling.operation_status import record_own_commit
from tasks.workspace.base import past_merge, record_base
from tasks.workspace.remotes import remote_of
from tasks.workspace.sandbox import SANDBOX_ERRORS, running_sandbox
from users.models import User

Kind = Operation.Kind
MERGE_METHODS = METHODS
Result = dict[str, Any]


def merge_task(
    task: Task,
    *,
    method: str = "merge",
    message: str | None = None,
    hooks: bool = False,
    tree: str = "",
    allow_markers: bool = False,
    by: User,
) -> Operation:
    if is_on_github(task):
        raise Conflict("Work in a GitHub repository is merged through its pull request.")
    if method not in MERGE_METHODS:
        raise ValidationError(f"The method must be one of {', '.join(MERGE_METHODS)}.")
    options = commit_options(message, hooks) | review_options(tree, allow_markers)
    return request_operation(task, Kind.MERGE, method=method, **options, by=by)


def review_options(tree: str, allow_markers: bool) -> dict[str, object]:
    """A merge's arguments for what the person has seen, and what they have overruled."""
    if (tree := one_line(tree).lower()) and not OBJECT_ID.fullmatch(tree):
        raise ValidationError("The tree must be the whole id that the task’s changes name.")
    given = (("tree", tree), ("allow_markers", allow_markers))
    return {name: value for name, value in given if value}


def merge(run: Run, task: Task, operation: Operation) -> Result:
    arguments = operation.arguments
    sandbox, remote = running_sandbox(task), remote_of(task, write=True)
    tree = run.step("snapshot", lambda: git.write_tree(shell_of(sandbox)))

    def send() -> Result:
        merged = git.merge(
            sandbox,
            remote,
            **_outgoing(task, operation, whole=True),
            method=arguments["method"],
            seen=arguments.get("tree", ""),
            allow_markers=arguments.get("allow_markers", False),
            announce_merge=partial(record_own_commit, operation),
            record=partial(record_base, task),
            past=past_merge(task),
        )
        return asdict(merged)

    merged = run.step("send", send)
    commit, base = merged["commit"], task.base
    result = _after_sending(task, operation, merged["pushed"], tree) if merged["is_new"] else {}
    if merged["is_new"]:
        run.step("record", lambda: _record_merge(task, git.Landing(**merged["landing"])))
    summary = f"Merged into {base} as {commit[:7]}."
    if not merged["is_new"] and operation.result.get("sending") != commit:
        summary = f"Nothing was sent: {base} has this work already, as {commit[:7]}."
    return result | {
        "summary": summary,
        "commit": commit,
        "warnings": result.get("warnings", []) + _go_on_from_base(run, task, operation),
        "news": f"The work was merged into {base}, and the branch now starts from there.",
    }


def _record_merge(task: Task, landing: git.Landing) -> None:
    with suppress(*SANDBOX_ERRORS):
        git.note_merged(shell_of(running_sandbox(task)), landing)
    record_base(task, git.Base(task.base, landing.since, task.base_tip), landing, is_own=True)


def _go_on_from_base(run: Run, task: Task, operation: Operation) -> list[str]:
    """Returns warnings. Until this has worked, the next push, sync or merge tries it again."""
    task.refresh_from_db()
    try:
        synced = sync(run, task, operation)
    except SANDBOX_ERRORS as error:
        synced = {"warnings": [], "error": str(error)}
    trouble = [f"The branch is not on the merged {task.base} yet. {synced.get('error')}"]
    return [*synced["warnings"], *(trouble if "error" in synced else [])]
