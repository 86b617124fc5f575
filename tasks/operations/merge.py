"""Merge: merges the branch into its base with git, for a repository that is not on GitHub."""

from contextlib import suppress
from functools import partial
from typing import Annotated

from django.core.exceptions import ValidationError

from foundry.core.errors import Conflict
from foundry.core.jobs import Run
from foundry.core.text import one_line
from sandboxes.daemon import shell_of
from tasks import git
from tasks.commits.drafts import clear_commit_draft, commit_options
from tasks.core.access import is_on_github
from tasks.git.commands import OBJECT_ID
from tasks.git.push_and_merge import METHODS
from tasks.models import Operation, OperationKind, Task
from tasks.operations.actions import request_operation
from tasks.operations.required_check import require_pass, required_command
from tasks.operations.sending import push_options, result_of_push
from tasks.operations.steps import git_step
from tasks.operations.sync import sync_branch
from tasks.scheduling.operation_status import record_own_commit
from tasks.shapes.operations import UNLESS_EMPTY, CommitArguments, OperationResult
from tasks.workspace.base import past_merge, record_base
from tasks.workspace.remotes import remote_of
from tasks.workspace.sandbox import SANDBOX_ERRORS, running_sandbox
from users.models import User

MERGE_METHODS = METHODS


class MergeArguments(CommitArguments):
    method: str
    # The files that the person reviewed. The merge is refused if they have changed since.
    tree: Annotated[str, UNLESS_EMPTY] = ""
    # Merge even if that adds conflict markers.
    allow_markers: Annotated[bool, UNLESS_EMPTY] = False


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
    require_merge_method(method)
    commit = CommitArguments.load(commit_options(message, hooks))
    arguments = MergeArguments(
        method=method, **commit.dump(), tree=clean_tree(tree), allow_markers=allow_markers
    )
    return request_operation(task, KIND.name, **arguments.dump(), by=by)


def require_merge_method(method: str) -> None:
    if method not in MERGE_METHODS:
        raise ValidationError(f"The method must be one of {', '.join(MERGE_METHODS)}.")


def clean_tree(tree: str) -> str:
    if (tree := one_line(tree).lower()) and not OBJECT_ID.fullmatch(tree):
        raise ValidationError("The tree must be the whole id that the task’s changes name.")
    return tree


def _run(run: Run, task: Task, operation: Operation, arguments: MergeArguments) -> OperationResult:
    sandbox, remote = running_sandbox(task), remote_of(task, write=True)
    tree = run.step("snapshot", lambda: git.write_tree(shell_of(sandbox)))
    check = required_command(task)
    # Git then delivers no other files than those that passed, whatever a hook or a terminal does.
    seen = arguments.tree or (tree if check else "")

    def send() -> git.Merged:
        # An earlier try may have merged already, and this one must find that out.
        if check and not operation.typed_result.sending:
            require_pass(task, seen, check)
        return git.merge(
            sandbox,
            remote,
            **push_options(task, operation, arguments, whole=True),
            method=arguments.method,
            seen=seen,
            allow_markers=arguments.allow_markers,
            announce_merge=partial(record_own_commit, operation),
            record=partial(record_base, task),
            past=past_merge(task),
        )

    merged = git_step(run, "send", git.Merged, send)
    commit, base, result = merged.commit, task.base, OperationResult()
    summary = f"Merged into {base} as {commit[:7]}."
    if merged.is_new:
        clear_commit_draft(task, whole=True, by=operation.author)
        result = result_of_push(merged.pushed, arguments, tree)
        if landing := merged.landing:
            run.step("record", lambda: _record_merge(task, landing))
    elif operation.typed_result.sending != commit:
        summary = f"Nothing was sent: {base} has this work already, as {commit[:7]}."
    warnings = result.warnings + _move_onto_base(run, task)
    if check and merged.is_new and _differs_from(task, seen):
        warnings.append(f"{base} had moved on, and the check has not run on the two together.")
    return result | OperationResult(
        summary=summary,
        commit=commit,
        warnings=warnings,
        agent_note=f"The work was merged into {base}, and the branch now starts from there.",
    )


def _differs_from(task: Task, tree: str) -> bool:
    with suppress(*SANDBOX_ERRORS):
        return git.write_tree(shell_of(running_sandbox(task))) != tree
    return False


def _record_merge(task: Task, landing: git.MergedWork) -> None:
    with suppress(*SANDBOX_ERRORS):
        git.update_checkpoint_bases(shell_of(running_sandbox(task)), landing)
    record_base(task, git.Base(task.base, landing.since, task.base_tip), landing, is_own=True)


def _move_onto_base(run: Run, task: Task) -> list[str]:
    """Move the branch onto the merged base. Returns warnings.

    A failure is only a warning, because the next push, sync or merge tries again.
    """
    task.refresh_from_db()
    failed = f"The branch is not on the merged {task.base} yet."
    try:
        synced = sync_branch(run, task)
    except SANDBOX_ERRORS as error:
        return [f"{failed} {error}"]
    return [*synced.warnings, f"{failed} {synced.error}"] if synced.error else synced.warnings


def _mark_merged(task: Task, operation: Operation) -> None:
    task.merged_at = operation.ended_at


KIND: OperationKind[MergeArguments] = OperationKind(
    name="merge",
    label="Merge",
    audited_as="task.merged",
    arguments=MergeArguments,
    run=_run,
    changes_work_tree=True,
    writes_to_remote=True,
    depends_on_edits=True,
    on_success=_mark_merged,
)
