"""Push, merge and sync, once they hold the work tree. Each returns what `end_operation` applies."""

from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from django.core.exceptions import ValidationError
from django.template.defaultfilters import pluralize

from foundry.core.errors import USER_ERRORS
from foundry.core.jobs import Run
from foundry.core.text import one_line
from githubdata.client import GithubError
from sandboxes.daemon import shell_of
from tasks import git
from tasks.core.selectors import rules_of, task_pull
from tasks.git.errors import BranchMoved, listed
from tasks.models import CommitRules, Operation, Task
from tasks.operations.actions import request_operation
from tasks.scheduling.operation_status import record_sending
from tasks.workspace.base import past_merge, record_base, stands_on_merged_work
from tasks.workspace.changes import MOST_CONFLICTS
from tasks.workspace.fork_trust import end_trust, trusted_commit
from tasks.workspace.remotes import remote_of
from tasks.workspace.sandbox import (
    SANDBOX_ERRORS,
    author_of,
    base_of,
    running_sandbox,
    sandbox_step,
)
from users.models import User

Result = dict[str, Any]
Kind = Operation.Kind
SYNC_METHODS = CommitRules.SyncMethod.values


def sync(run: Run, task: Task, operation: Operation) -> Result:
    method = operation.arguments.get("sync_method") or rules_of(task.repository).sync_method
    rebase = method == CommitRules.SyncMethod.REBASE
    known = _known(task)
    synced = run.step(sandbox_step(task, "sync"), lambda: asdict(_sync(task, rebase=rebase)))
    task.refresh_from_db(fields=["base_commit", "base_tip"])
    count, conflicts, base = synced["commits"], synced["conflicts"], task.base
    result = {"commits": count, "warnings": synced["warnings"], "known_commit": synced["taken"]}
    result["took_theirs"] = synced["taken"] not in ("", *known)
    task.known_commits += filter(None, [synced["taken"]])
    if conflicts:
        error = f"Sync met conflicts in {listed(conflicts)}."
        way_back = {"tree_before": synced["way_back"]} if synced["way_back"] else {}
        return result | way_back | {"error": error, "conflicts": conflicts[:MOST_CONFLICTS]}
    news = f"The branch was moved onto the latest {base}, so its commits have new ids."
    if merged_as := synced.get("merged_as"):
        summary = f"{base} has this task’s work, as {merged_as[:7]}. The task goes on from there."
    elif synced.get("was_rewritten"):
        summary = f"{base} was rewritten. The task’s own work was moved onto it."
    elif count:
        summary = f"Took in {count:,} commit{pluralize(count)}."
        news = news if rebase else "New commits from the remote were merged into the branch."
    elif synced.get("rebased"):
        summary = f"Rebased the branch onto {base}."
    else:
        return result | {"summary": "Already up to date."}
    return result | {"summary": summary, "news": news}


def notice_merge(task: Task) -> str:
    """Before archiving: the base's commit with the task's work, if that was merged elsewhere."""
    if not _known(task) or (task.merged_at and not stands_on_merged_work(task)):
        return ""
    # The remote may be gone for good, which must not keep a task from being archived.
    with suppress(GithubError, *SANDBOX_ERRORS, *USER_ERRORS):
        sandbox, remote = running_sandbox(task), remote_of(task, write=False)
        past, pull = past_merge(task), task_pull(task)
        if pull and pull.state == pull.State.MERGED and pull.head_sha not in _known(task):
            # Somebody added to it on GitHub, where its branch may be gone by now.
            return _sync_or_stay(task, replace(remote, branch_ref=f"refs/pull/{pull.number}/head"))
        landing = git.look_at_base(sandbox, remote, **_work_of(task), past=past)
        if landing.is_whole:
            return _sync_or_stay(task, remote)
        if landing.commit and landing.since in _known(task):
            git.note_merged(shell_of(sandbox), landing)
            record_base(task, git.Base(task.base, landing.since, task.base_tip), landing)
    return ""


def _known(task: Task) -> list[str]:
    return [*task.known_commits, *task.sent_commits]


def _work_of(task: Task) -> dict[str, Any]:
    return {
        "branch": task.branch,
        "base": base_of(task),
        "author": author_of(task),
        "known": _known(task),
    }


def _sync(task: Task, *, rebase: bool, remote: git.Remote | None = None) -> git.Synced:
    sync = partial(
        git.sync,
        remote=remote or remote_of(task, write=False),
        **_work_of(task),
        rebase=rebase,
        record=partial(record_base, task),
        past=past_merge(task),
    )
    try:
        return sync(sandbox=running_sandbox(task), only_at=trusted_commit(task))
    except BranchMoved:
        end_trust(task)
    return sync(sandbox=running_sandbox(task))


def _sync_or_stay(task: Task, remote: git.Remote) -> str:
    """Leaves no conflict of its own open. Returns the base's commit with the task's work."""
    synced = _sync(task, rebase=False, remote=remote)
    if synced.way_back:
        git.abort(shell_of(running_sandbox(task)))
    elif synced.taken:
        record_sending(task, synced.taken)
    return synced.merged_as


def sync_task(task: Task, *, method: str = "", by: User) -> Operation:
    """By the repository's own method, unless one is named."""
    if (method := one_line(method).lower()) and method not in SYNC_METHODS:
        raise ValidationError(f"The method must be {' or '.join(SYNC_METHODS)}.")
    return request_operation(task, Kind.SYNC, **({"sync_method": method} if method else {}), by=by)
