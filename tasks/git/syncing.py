"""Sync: brings in the base branch, and whatever others pushed to the task's branch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from tasks.git import submodules
from tasks.git.base_branch import Base, fork_point
from tasks.git.branch_update import (
    RecordBase,
    copy_fetched,
    merge_remote_branch,
    move_onto_base,
    record_merged_work,
    update_after_checkout,
)
from tasks.git.checkpoints import write_tree
from tasks.git.commands import Author, Git, commit_message, object_id
from tasks.git.committing import TEMPORARY_MESSAGE, commit_work, uncommit
from tasks.git.conflicts import unfinished
from tasks.git.connection import Origin, connect
from tasks.git.courier_repo import Tips, borrow
from tasks.git.diffs import differing_paths
from tasks.git.errors import BranchMoved, Conflicted
from tasks.git.merged_work import MergedWork, PastMerge, find_merged_work
from tasks.git.remotes import Remote


@dataclass(frozen=True)
class Synced:
    taken: str  # the remote's commit for the task's branch, once it is merged; otherwise ""
    conflicts: list[str]
    commits: int  # how many came in, counting those of a merge that conflicts
    warnings: list[str]
    way_back: str = ""  # on a conflict, the tree from before the sync
    merged_as: str = ""  # the base's commit with the task's work, if that was merged elsewhere
    was_rewritten: bool = False  # whether the base had lost what the task started from
    rebased: bool = False  # whether the task's own commits were replaced


def sync(
    sandbox: Sandbox,
    remote: Remote,
    *,
    branch: str,
    base: Base | str,
    author: Author,
    known: Sequence[str] = (),
    rebase: bool = False,
    record: RecordBase = lambda base, merged_work: None,
    past: PastMerge | None = None,
    only_at: str = "",
) -> Synced:
    """Brings in the remote's branch and base. Uncommitted work stays uncommitted.

    A conflict stays open for the agent to resolve. `known` commits are not merged again, which
    matters once the agent has rewritten them. If `only_at` is given and the remote branch is at
    another commit, `BranchMoved` is raised before anything comes in.
    """
    base = Base.of(base)
    task = base.apply_to(Git(shell_of(sandbox), "sync").by(author))
    # The base changes when a pull request is retargeted.
    task("config", "foundry.base", base.name)
    try:
        work = commit_work(task, branch=branch, message=TEMPORARY_MESSAGE)
    except Conflicted as conflict:
        return Synced("", conflict.paths, 0, [])
    try:
        fork, before = fork_point(task), submodules.pinned(task)
        with connect(sandbox, remote, task.purpose) as origin:
            origin, tips = borrow(origin, work.commit, branch=branch, base=base.name)
            if only_at and tips.branch not in ("", only_at):
                raise BranchMoved(f"{branch} has new commits.")
            origin = replace(origin, git=origin.git.by(author))
            warnings = copy_fetched(origin, task, tips, base=base.name, have=work.commit)
            synced = _take_in_branch(origin, task, tips, branch, base, known)
            if not synced.conflicts and tips.base:
                pushed = [*known, tips.branch]
                merged_work = find_merged_work(
                    origin.git,
                    fork=fork,
                    work=task.resolve("HEAD"),
                    tip=tips.base,
                    pushed=pushed,
                    past=past,
                )
                base = Base(base.name, merged_work.since, tips.base)
                record_merged_work(origin, task, merged_work, base, record)
                synced = _take_in_base(origin, task, synced, base, merged_work, branch, rebase)
            elif not tips.base and set(origin.heads) - {branch}:
                gone = f"The branch {base.name} is not in the repository, so it was not merged."
                warnings.append(gone)
        # An open rebase has not applied the task's later commits yet, so only the submodules that
        # the base moved are updated.
        incoming = (
            differing_paths(task, base.commit, base.tip) if unfinished(task) == "rebase" else None
        )
        warnings = [
            *work.warnings,
            *warnings,
            *synced.warnings,
            *update_after_checkout(task, before, among=incoming),
        ]
    finally:
        if not unfinished(task):
            uncommit(task)
    way_back = task.tree_of(work.commit) if synced.conflicts else ""
    return replace(synced, warnings=warnings, way_back=way_back)


def _take_in_branch(
    origin: Origin, task: Git, tips: Tips, branch: str, base: Base, known: Sequence[str]
) -> Synced:
    if tips.branch:
        task("update-ref", f"refs/remotes/origin/{branch}", tips.branch)
    commits = task.count([tips.branch], without=[task.resolve("HEAD"), *known])
    if commits and (
        conflicts := merge_remote_branch(origin, task, tips, branch=branch, known=known)
    ):
        # `taken` stays empty: the merge may be aborted, and a push must not replace those commits.
        again = f"Sync again once the conflicts are resolved, to take in {base.name} too."
        return Synced("", conflicts, commits, [again])
    return Synced(tips.branch, [], commits, [])


def _take_in_base(
    origin: Origin,
    task: Git,
    synced: Synced,
    base: Base,
    merged_work: MergedWork,
    branch: str,
    rebase: bool,
) -> Synced:
    work = task.resolve("HEAD")
    behind = task.count([base.tip], without=[work])
    moved = move_onto_base(origin, task, base, branch=branch, rebase=rebase)
    return replace(
        synced,
        conflicts=moved.conflicts,
        commits=synced.commits + behind,
        warnings=moved.warnings,
        merged_as=merged_work.commit,
        was_rewritten=merged_work.is_rewritten,
        rebased=not behind and task.resolve("HEAD") != work,
    )


def check_merged_work(
    sandbox: Sandbox,
    remote: Remote,
    *,
    branch: str,
    base: Base,
    author: Author,
    known: Sequence[str],
    past: PastMerge | None = None,
) -> MergedWork:
    """Finds how much of the task's current files the base branch has. Changes no file or ref."""
    shell = shell_of(sandbox)
    task = base.apply_to(Git(shell, f"look at {base.name}").by(author))
    parents = [word for head in [task.resolve("HEAD")] if head for word in ("-p", head)]
    files = task(
        "commit-tree", *parents, write_tree(shell), stdin=commit_message(TEMPORARY_MESSAGE)
    )
    fork, work = fork_point(task), object_id(files)
    with connect(sandbox, remote, task.purpose) as origin:
        origin, tips = borrow(origin, work, branch=branch, base=base.name)
        git = origin.git.by(author)
        return find_merged_work(git, fork=fork, work=work, tip=tips.base, pushed=known, past=past)
