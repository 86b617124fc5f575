"""Push and merge: the two ways in which a task's work reaches the remote."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from tasks.git import lfs
from tasks.git.borrowing import Tips, borrow, is_part_of
from tasks.git.commands import Author, Git, branch_name, commit_message, object_id
from tasks.git.committing import commit_work, left_out, merge_in
from tasks.git.errors import Conflicted, Overtaken, listed
from tasks.git.ignored import in_the_way_of_push
from tasks.git.origin import Origin, connect
from tasks.git.remotes import Remote

Announce = Callable[[str], None]


@dataclass(frozen=True)
class Pushed:
    commit: str
    warnings: list[str]


@dataclass(frozen=True)
class Merged:
    commit: str  # the base's commit after the merge
    pushed: Pushed


def push(
    sandbox: Sandbox,
    remote: Remote,
    *,
    branch: str,
    base: str,
    author: Author,
    message: str,
    known: Sequence[str],
    announce: Announce = lambda commit: None,
) -> Pushed:
    """Commit what is uncommitted, and push. Of the remote's commits only `known` are replaced.

    `announce` is told the commit just before the remote is.
    """
    task = Git(shell_of(sandbox), "push").by(author)
    work = _commit(task, branch=branch, base=base, message=message)
    with connect(sandbox, remote, task.purpose, pushing=True) as origin:
        origin, tips = borrow(origin, work.commit, branch=branch, base=base)
        return _push_branch(task, origin, tips, work, branch, known, announce)


def merge(
    sandbox: Sandbox,
    remote: Remote,
    *,
    branch: str,
    base: str,
    author: Author,
    message: str,
    known: Sequence[str],
    method: str = "merge",
    announce: Announce = lambda commit: None,
) -> Merged:
    """Push, then add the branch to the base as a merge commit or, with "squash", a plain one."""
    task = Git(shell_of(sandbox), "merge").by(author)
    if method not in ("merge", "squash"):
        raise task.failure("The method must be merge or squash.")
    work = _commit(task, branch=branch, base=base, message=message)
    with connect(sandbox, remote, task.purpose, pushing=True) as origin:
        origin, tips = borrow(origin, work.commit, branch=branch, base=base)
        if not tips.base and task.resolve(f"refs/remotes/origin/{base}"):
            raise task.failure(f"The branch {base} is no longer in the repository.")
        pushed = _push_branch(task, origin, tips, work, branch, known, announce)
        commit = _combine(origin.git.by(author), tips.base, work.commit, base, message, method)
        if commit != tips.base:
            _send(origin, commit, base)
        return Merged(commit, pushed)


def _commit(task: Git, *, branch: str, base: str, message: str) -> Pushed:
    branch_name(base)
    work = commit_work(task, branch=branch, message=message)
    if not work.commit:
        raise task.failure("The repository is empty, and the task has not made a file yet.")
    return Pushed(work.commit, work.warnings + left_out(task, base))


def _push_branch(
    task: Git,
    origin: Origin,
    tips: Tips,
    work: Pushed,
    branch: str,
    known: Sequence[str],
    announce: Announce,
) -> Pushed:
    if tips.branch and not is_part_of(origin.git, tips.branch, [work.commit, *known]):
        raise Overtaken(
            f"Could not {task.purpose}. Someone else has pushed to {branch}. "
            "Sync to take their commits in, then try again."
        )
    warnings = lfs.upload(origin, work.commit, without=[tips.base, tips.branch])
    if tips.branch != work.commit:
        announce(work.commit)
        _send(origin, work.commit, branch, f"--force-with-lease=refs/heads/{branch}:{tips.branch}")
    # This only informs the agent's `git status`, so it must not fail a push that has happened.
    task.attempt("update-ref", f"refs/remotes/origin/{branch}", work.commit)
    return Pushed(work.commit, work.warnings + warnings)


def _send(origin: Origin, commit: str, branch: str, *options: str) -> None:
    if origin.remote.kind == "path":
        _refuse_overwriting(origin, commit, branch)
        # A branch that is checked out there moves with its files, and only if they are clean.
        settings = [("receive.denyCurrentBranch", "updateInstead"), ("receive.autogc", "false")]
        settings += lfs.FILTER if lfs.is_installed(origin.git) else ()
        flags = [part for key, value in settings for part in ("-c", f"{key}={value}")]
        options += (f"--receive-pack={shlex.join(['git', *flags, 'receive-pack'])}",)
    origin.talk("push", "--quiet", *options, "origin", f"{commit}:refs/heads/{branch}")


def _refuse_overwriting(origin: Origin, commit: str, branch: str) -> None:
    tip = origin.heads.get(branch, "")
    if paths := in_the_way_of_push(origin.git, commit, checkout=origin.url, branch=branch, tip=tip):
        raise origin.git.failure(
            f"The repository has {branch} checked out, and this would overwrite files there that "
            f"git does not track: {listed(paths)}. Move them away, then try again."
        )


def _combine(git: Git, tip: str, work: str, base: str, message: str, method: str) -> str:
    """The commit that the base is to move to from `tip`: that same one, if it has the work."""
    if not tip and method == "merge":
        return work
    if tip and not git.count([work], without=[tip]):
        return tip
    merged, parents = work, []
    if tip:
        git("reset", "--quiet", "--hard", tip)
        if conflicts := merge_in(git, work, "Trial merge"):
            raise Conflicted(
                f"Could not merge. The branch conflicts with {base} in {listed(conflicts)}. "
                "Sync, have the conflicts resolved, then merge again.",
                conflicts,
            )
        merged, parents = "HEAD", ["-p", tip] + (["-p", work] if method == "merge" else [])
        if method == "squash" and git.succeeds("diff-tree", "--quiet", tip, merged):
            return tip
    tree = f"{merged}^{{tree}}"
    return object_id(git("commit-tree", *parents, tree, stdin=commit_message(message)))
