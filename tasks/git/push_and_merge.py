"""Push and merge, the two ways in which a task's work reaches the remote."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError
from tasks.git import submodules
from tasks.git.base_branch import Base
from tasks.git.branch_update import (
    RecordBase,
    copy_fetched,
    move_onto_base,
    record_merged_work,
    update_after_checkout,
)
from tasks.git.commands import Author, Git
from tasks.git.commit_hooks import Hooks
from tasks.git.connection import Origin, connect
from tasks.git.courier_commits import NO_RULES, Rules, new_commit, replay
from tasks.git.courier_repo import Tips, borrow
from tasks.git.diffs import differing_paths
from tasks.git.errors import GitError, NothingToMerge, listed
from tasks.git.merge_check import base_rewritten_error, merged_tree, require_shown, shown_change
from tasks.git.merged_work import MergedWork, PastMerge, find_merged_work
from tasks.git.pending_push import BeforePush, PendingPush, prepare_push, run_hooks
from tasks.git.push_ref import send
from tasks.git.remotes import Remote

METHODS = ("merge", "squash", "rebase", "fast-forward")


@dataclass(frozen=True)
class Pushed:
    commit: str  # "" if a merge could not push the branch too
    warnings: list[str]
    is_new: bool = field(default=True, compare=False)  # whether the remote lacked the commit
    used_message: bool = field(default=True, compare=False)
    rewritten_tree: str = field(default="", compare=False)  # the new tree, if hooks changed files


@dataclass(frozen=True)
class Merged:
    commit: str  # the base's first commit with the work
    pushed: Pushed
    is_new: bool = field(default=True, compare=False)  # whether this call sent that commit
    landing: MergedWork | None = field(default=None, compare=False)


def push(
    sandbox: Sandbox,
    remote: Remote,
    *,
    branch: str,
    base: Base | str,
    author: Author,
    message: str,
    known: Sequence[str],
    announce: BeforePush = lambda commit: None,
    rules: Rules = NO_RULES,
    hooks: Hooks | None = None,
) -> Pushed:
    """Commits what is uncommitted, and pushes. It replaces no remote commit except `known`.

    `announce` is called with the commit just before the push.
    """
    base = Base.of(base)
    task = base.apply_to(Git(shell_of(sandbox), "push").by(author))
    with prepare_push(task, branch=branch, message=message, rules=rules) as work:
        run_hooks(work, hooks)
        used_message = work.needs_message
        with connect(sandbox, remote, task.purpose, pushing=True) as origin:
            origin, tips = borrow(origin, work.commit, branch=branch, base=base.name)
            work.require_no_foreign_commits(origin, tips, known)
            commit = work.finish(origin, tips)
            work.send_branch(origin, tips, announce)
    return Pushed(commit, work.warnings, commit != tips.branch, used_message, work.rewritten_tree)


def merge(
    sandbox: Sandbox,
    remote: Remote,
    *,
    branch: str,
    base: Base | str,
    author: Author,
    message: str,
    known: Sequence[str],
    method: str = "merge",
    announce: BeforePush = lambda commit: None,
    rules: Rules = NO_RULES,
    hooks: Hooks | None = None,
    seen: str = "",
    allow_markers: bool = False,
    announce_merge: BeforePush = lambda commit: None,
    record: RecordBase = lambda base, merged_work: None,
    past: PastMerge | None = None,
) -> Merged:
    """Changes the base by exactly what Changes shows, then pushes the branch.

    If that is not possible, it pushes nothing. If `seen` is given, it is the tree that a person
    reviewed, and no other tree is merged. A sync must follow, to move the task onto the new base.
    """
    base = Base.of(base)
    task = base.apply_to(Git(shell_of(sandbox), "merge").by(author))
    if method not in METHODS:
        raise task.failure(f"The method must be one of {', '.join(METHODS)}.")
    shown = shown_change(task, seen)
    with prepare_push(task, branch=branch, message=message, rules=rules) as work:
        require_shown(task, shown=shown, committed=(work.fork, work.commit))
        run_hooks(work, hooks, method=method)
        if seen and work.rewritten:
            cause = f"The commit hooks changed {listed(work.rewritten)}."
            raise task.failure(f"{cause} Look at Changes, then merge again.")
        with connect(sandbox, remote, task.purpose, pushing=True) as origin:
            origin, tips = borrow(origin, work.commit, branch=branch, base=base.name)
            origin = replace(origin, git=origin.git.by(author))
            if not tips.base and (base.tip or task.resolve(f"refs/remotes/origin/{base.name}")):
                raise task.failure(f"The branch {base.name} is no longer in the repository.")
            work.require_no_foreign_commits(origin, tips, known)
            git = origin.git
            merged_work = find_merged_work(
                git,
                fork=work.fork,
                work=work.commit,
                tip=tips.base,
                pushed=[*known, tips.branch],
                past=past,
            )
            if merged_work.is_whole:
                work.roll_back()
                return Merged(merged_work.commit, Pushed(tips.branch, []), False, merged_work)
            _leave_out_merged(
                origin, tips, work, base.name, merged_work, record, is_seen=bool(seen)
            )
            tree = merged_tree(
                git,
                fork=work.fork,
                work=work.commit,
                tip=tips.base,
                base=base.name,
                allow_markers=allow_markers,
            )
            used_message = method in ("merge", "squash") or work.needs_message
            work.finish(origin, tips)
            commit = _commit_for(git, work, tips.base, base.name, tree, method)
            announce(work.finished)
            announce_merge(commit)
            send(origin, commit, base.name)
            pushed = replace(_push_merged(origin, tips, work), used_message=used_message)
    covers = [*known, work.finished]
    merged_work = MergedWork(work.fork, work.finished, commit, is_whole=True, covers=covers)
    return Merged(commit, pushed, True, merged_work)


def _leave_out_merged(
    origin: Origin,
    tips: Tips,
    work: PendingPush,
    name: str,
    merged_work: MergedWork,
    record: RecordBase,
    *,
    is_seen: bool,
) -> None:
    """Makes the work start from a commit of the base, without what the base already has.

    Raises `NothingToMerge` if no work remains.
    """
    git, task = origin.git, work.task
    if git.tree_of(merged_work.since) == git.tree_of(work.commit):
        raise NothingToMerge(f"Nothing to merge: the task has no changes against {name}.")
    if merged_work.is_rewritten:
        raise base_rewritten_error(git, name)
    if merged_work.since == work.fork and git.is_ancestor(work.fork, tips.base):
        return
    base, before = Base(name, merged_work.since, tips.base), submodules.pinned(task)
    work.warnings += copy_fetched(origin, task, tips, base=name, have=work.commit)
    record_merged_work(origin, task, merged_work, base, record)
    if merged_work.since != work.fork:
        part = f"{name} has some of what the task pushed, which Changes did not know."
        shown, rest = (
            differing_paths(git, old, work.commit) for old in (work.fork, merged_work.since)
        )
        if is_seen or not set(rest) <= set(shown):
            raise task.failure(
                f"{part} Sync, look at the rest, then merge again.", next_step="sync"
            )
        work.warnings.append(f"{part} The rest was merged.")
    # The check runs before the rebase too, because a rebase could hide a mismatch with Changes.
    merged_tree(
        git, fork=merged_work.since, work=work.commit, tip=tips.base, base=name, allow_markers=True
    )
    if git.is_ancestor(merged_work.since, tips.base) and git.is_ancestor(
        merged_work.since, work.commit
    ):
        work.fork = merged_work.since
        return
    work.warnings += move_onto_base(origin, task, base, branch=work.branch, rebase=True).warnings
    work.warnings += update_after_checkout(task, before)
    work.fork, work.commit = tips.base, task.resolve("HEAD")


def _commit_for(git: Git, work: PendingPush, tip: str, name: str, tree: str, method: str) -> str:
    """The commit that the base is to move to from `tip`."""
    if method == "squash":
        return new_commit(git, tree, [tip], work.message, work.rules)
    if not tip:
        return work.finished
    if method == "merge":
        return new_commit(git, tree, [tip, work.finished], work.message, work.rules)
    if method == "fast-forward":
        if git.is_ancestor(tip, work.finished):
            return work.finished
        cause = f"{name} has moved on, so it cannot be fast-forwarded. Sync, then merge again."
        raise git.failure(cause, next_step="rebase")
    if last := replay(git, work.finished, since=work.fork, onto=tip, tree=tree, rules=work.rules):
        return last
    raise git.failure(
        f"The task’s commits do not apply to {name} one by one. Squash them, or sync by rebase "
        "and then merge again.",
        next_step="rebase",
    )


def _push_merged(origin: Origin, tips: Tips, work: PendingPush) -> Pushed:
    """Pushes the task's branch after a merge. The base has the work, so a failure only warns."""
    try:
        work.send_branch(origin, tips, lambda commit: None)
    except (GitError, SandboxError) as error:
        cause = str(error).removeprefix("Could not merge. ")
        return Pushed("", [*work.warnings, f"The branch itself was not pushed. {cause}"])
    return Pushed(work.finished, work.warnings, rewritten_tree=work.rewritten_tree)
