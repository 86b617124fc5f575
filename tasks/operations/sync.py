"""Push, merge and sync, once they hold the work tree. Each returns what `end_operation` applies."""

from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from django.template.defaultfilters import pluralize

from foundry.core.errors import REFUSALS
from foundry.core.jobs import Run
from githubdata.client import GithubError
from sandboxes.daemon import shell_of
from tasks import git
from tasks.commits import drafts
from tasks.commits.messages import propose_message
from tasks.commits.rules import git_hooks, git_rules
from tasks.commits.selectors import rules_of
from tasks.core.selectors import pull_of
from tasks.git.errors import BranchMoved, listed
from tasks.models import CommitRules, Operation, Task
from tasks.operations import merge_pull as pulls
from tasks.operations.actions import is_on_github
from tasks.scheduling.operation_status import record_own_commit, record_sending
from tasks.workspace.base import past_merge, record_base, stands_on_merged_work
from tasks.workspace.changes import MOST_CONFLICTS
from tasks.workspace.fork_trust import end_trust, trusted_commit
from tasks.workspace.remotes import remote_of
from tasks.workspace.sandbox import FAULTS, author_of, base_of, here, running_sandbox

Result = dict[str, Any]

UNUSED_MESSAGE = "Everything was committed already, so the message was not used."


def push(run: Run, task: Task, operation: Operation) -> Result:
    if is_on_github(task):
        pulls.confirm_access(task, operation.author)
    # A second pull request must not bring the commits of the first again.
    if stands_on_merged_work(task) and "error" in (synced := sync(run, task, operation)):
        return synced
    sandbox, remote = running_sandbox(task), remote_of(task, write=True)
    tree = run.step("snapshot", lambda: git.snapshot(shell_of(sandbox)))
    pushed = run.step(
        "push", lambda: asdict(git.push(sandbox, remote, **_outgoing(task, operation, whole=False)))
    )
    if is_on_github(task):
        pulls.catch_up(task)
    commit = pushed["commit"][:7]
    summary = f"Pushed {commit} to {task.branch}."
    # An earlier try of this job may have been the one that sent it.
    if not pushed.get("is_new", True) and operation.result.get("sending") != pushed["commit"]:
        summary = f"Nothing new to push: {task.branch} is at {commit}."
    return _after_sending(task, operation, pushed, tree) | {"summary": summary}


def merge(run: Run, task: Task, operation: Operation) -> Result:
    arguments = operation.arguments
    sandbox, remote = running_sandbox(task), remote_of(task, write=True)
    tree = run.step("snapshot", lambda: git.snapshot(shell_of(sandbox)))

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


def sync(run: Run, task: Task, operation: Operation) -> Result:
    method = operation.arguments.get("sync_method") or rules_of(task.repository).sync_method
    rebase = method == CommitRules.SyncMethod.REBASE
    known = _known(task)
    synced = run.step(here(task, "sync"), lambda: asdict(_sync(task, rebase=rebase)))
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


def abort(run: Run, task: Task, operation: Operation) -> Result:
    shell, force = shell_of(running_sandbox(task)), operation.arguments.get("force", False)
    before = run.step(
        here(task, "checkpoint"),
        lambda: git.checkpoint(shell, f"{operation.pk}-before", base=base_of(task)),
    )
    if not (name := run.step(here(task, "abort"), lambda: git.abort(shell, force=force))):
        return {"error": "There is no open merge or rebase to call off.", "is_harmless": True}
    # Only a merge can be opened again.
    undo = {"tree_before": before, "tree_after": git.snapshot(shell)} if name == "merge" else {}
    return undo | {
        "summary": f"Called the {name} off.",
        "news": f"The {name} that was half done was aborted. Read the files again.",
    }


def notice_merge(task: Task) -> str:
    """Before archiving: the base's commit with the task's work, if that was merged elsewhere."""
    if not _known(task) or (task.merged_at and not stands_on_merged_work(task)):
        return ""
    # The remote may be gone for good, which must not keep a task from being archived.
    with suppress(GithubError, *FAULTS, *REFUSALS):
        sandbox, remote = running_sandbox(task), remote_of(task, write=False)
        past, pull = past_merge(task), pull_of(task)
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


def _record_merge(task: Task, landing: git.Landing) -> None:
    with suppress(*FAULTS):
        git.note_merged(shell_of(running_sandbox(task)), landing)
    record_base(task, git.Base(task.base, landing.since, task.base_tip), landing, is_own=True)


def _go_on_from_base(run: Run, task: Task, operation: Operation) -> list[str]:
    """Returns warnings. Until this has worked, the next push, sync or merge tries it again."""
    task.refresh_from_db()
    try:
        synced = sync(run, task, operation)
    except FAULTS as error:
        synced = {"warnings": [], "error": str(error)}
    trouble = [f"The branch is not on the merged {task.base} yet. {synced.get('error')}"]
    return [*synced["warnings"], *(trouble if "error" in synced else [])]
