"""Sync: takes in the base, and whatever others have pushed to the task's branch."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Annotated

from django.core.exceptions import ValidationError
from django.template.defaultfilters import pluralize

from foundry.core.errors import USER_ERRORS
from foundry.core.jobs import Run
from foundry.core.shapes import JsonObject
from foundry.core.text import one_line
from githubdata.client import GithubError
from sandboxes.daemon import shell_of
from tasks import git
from tasks.core.selectors import rules_of, task_pull
from tasks.git.errors import BranchMoved, listed
from tasks.models import CommitRules, Operation, OperationKind, Task
from tasks.operations.actions import request_operation
from tasks.operations.sending import branch_options, known_commits_of
from tasks.operations.steps import git_step
from tasks.scheduling.operation_status import record_sending
from tasks.shapes.operations import UNLESS_EMPTY, OperationArguments, OperationResult
from tasks.workspace.base import is_based_on_merged_work, past_merge, record_base
from tasks.workspace.changes import MOST_CONFLICTS
from tasks.workspace.fork_trust import end_trust, trusted_commit
from tasks.workspace.remotes import remote_of
from tasks.workspace.sandbox import SANDBOX_ERRORS, running_sandbox, sandbox_step
from users.models import User

SYNC_METHODS = CommitRules.SyncMethod.values


class SyncArguments(OperationArguments):
    sync_method: Annotated[str, UNLESS_EMPTY] = ""

    def repeat_options(self) -> JsonObject:
        return {"method": self.sync_method}


class SyncResult(OperationResult):
    # How many commits came in.
    commits: int = 0
    # Whether any of them is a commit that somebody else pushed to the task's branch.
    took_theirs: bool = False


def sync_task(task: Task, *, method: str = "", by: User) -> Operation:
    """Sync by merge or by rebase. Without a `method`, the repository's commit rules decide."""
    if (method := one_line(method).lower()) and method not in SYNC_METHODS:
        raise ValidationError(f"The method must be {' or '.join(SYNC_METHODS)}.")
    return request_operation(task, KIND.name, **SyncArguments(sync_method=method).dump(), by=by)


def _run(run: Run, task: Task, operation: Operation, arguments: SyncArguments) -> SyncResult:
    return sync_branch(run, task, arguments.sync_method)


def sync_branch(run: Run, task: Task, method: str = "") -> SyncResult:
    """Sync as a step of any operation. Conflicts are left in the files, and fail the result."""
    rebase = (method or rules_of(task.repository).sync_method) == CommitRules.SyncMethod.REBASE
    known = known_commits_of(task)
    synced = git_step(
        run, sandbox_step(task, "sync"), git.Synced, lambda: _sync(task, rebase=rebase)
    )
    task.refresh_from_db(fields=["base_commit", "base_tip"])
    task.known_commits += filter(None, [synced.taken])
    result = SyncResult(
        commits=synced.commits,
        warnings=synced.warnings,
        known_commit=synced.taken,
        took_theirs=synced.taken not in ("", *known),
    )
    if not synced.conflicts:
        return result | _describe(synced, task.base, rebase=rebase)
    if synced.way_back:
        result |= OperationResult(tree_before=synced.way_back)
    return result | OperationResult(
        error=f"Sync met conflicts in {listed(synced.conflicts)}.",
        conflicts=synced.conflicts[:MOST_CONFLICTS],
    )


def _describe(synced: git.Synced, base: str, *, rebase: bool) -> OperationResult:
    note = f"The branch was moved onto the latest {base}, so its commits have new ids."
    if merged_as := synced.merged_as:
        summary = f"{base} has this task’s work, as {merged_as[:7]}. The task goes on from there."
    elif synced.was_rewritten:
        summary = f"{base} was rewritten. The task’s own work was moved onto it."
    elif synced.commits:
        summary = f"Took in {synced.commits:,} commit{pluralize(synced.commits)}."
        note = note if rebase else "New commits from the remote were merged into the branch."
    elif synced.rebased:
        summary = f"Rebased the branch onto {base}."
    else:
        return OperationResult(summary="Already up to date.")
    return OperationResult(summary=summary, agent_note=note)


def detect_outside_merge(task: Task) -> str:
    """Check whether the task's work was merged outside Foundry, and record it if so.

    Returns the commit of the base that has all of that work, or "".
    """
    known = known_commits_of(task)
    if not known or (task.merged_at and not is_based_on_merged_work(task)):
        return ""
    # The remote may be gone for good, which must not keep a task from being archived.
    with suppress(GithubError, *SANDBOX_ERRORS, *USER_ERRORS):
        sandbox, remote = running_sandbox(task), remote_of(task, write=False)
        past, pull = past_merge(task), task_pull(task)
        if pull and pull.state == pull.State.MERGED and pull.head_sha not in known:
            # Somebody added commits to the pull request, and its branch may have been deleted.
            return _sync_or_stay(task, replace(remote, branch_ref=f"refs/pull/{pull.number}/head"))
        landing = git.check_merged_work(sandbox, remote, **branch_options(task), past=past)
        if landing.is_whole:
            return _sync_or_stay(task, remote)
        if landing.commit and landing.since in known:
            git.update_checkpoint_bases(shell_of(sandbox), landing)
            record_base(task, git.Base(task.base, landing.since, task.base_tip), landing)
    return ""


def _sync_or_stay(task: Task, remote: git.Remote) -> str:
    """Sync, and abort if that conflicts. Returns the base's commit with the task's work, or ""."""
    synced = _sync(task, rebase=False, remote=remote)
    if synced.way_back:
        git.abort(shell_of(running_sandbox(task)))
    elif synced.taken:
        record_sending(task, synced.taken)
    return synced.merged_as


def _sync(task: Task, *, rebase: bool, remote: git.Remote | None = None) -> git.Synced:
    """If a trusted fork has new commits, the trust ends before they reach the sandbox."""
    sync = partial(
        git.sync,
        remote=remote or remote_of(task, write=False),
        **branch_options(task),
        rebase=rebase,
        record=partial(record_base, task),
        past=past_merge(task),
    )
    try:
        return sync(sandbox=running_sandbox(task), only_at=trusted_commit(task))
    except BranchMoved:
        end_trust(task)
    return sync(sandbox=running_sandbox(task))


KIND: OperationKind[SyncArguments] = OperationKind(
    name="sync",
    label="Sync",
    audited_as="task.synced",
    arguments=SyncArguments,
    result=SyncResult,
    run=_run,
    changes_work_tree=True,
    depends_on_edits=True,
    repeat_with=sync_task,
)
