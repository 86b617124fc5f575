"""Takes in the base, and whatever others pushed to the task's branch."""

from collections.abc import Sequence
from dataclasses import dataclass

from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from tasks.git import lfs, submodules
from tasks.git.borrowing import Tips, borrow
from tasks.git.commands import Author, Git, branch_name, object_id, revision_range
from tasks.git.committing import commit_work, merge_in
from tasks.git.errors import Conflicted
from tasks.git.origin import Origin, connect
from tasks.git.remotes import Remote
from tasks.git.snapshots import BASE_REF, forget_kept_index


@dataclass(frozen=True)
class Synced:
    taken: str  # the remote's commit for the task's branch, once it is merged; otherwise ""
    conflicts: list[str]
    commits: int  # how many came in, counting those of a merge that conflicts
    warnings: list[str]
    way_back: str = ""  # on a conflict, the tree to rewind to for calling the merge off


def sync(
    sandbox: Sandbox,
    remote: Remote,
    *,
    branch: str,
    base: str,
    author: Author,
    known: Sequence[str] = (),
) -> Synced:
    """Commit what is uncommitted, then merge. A conflict stays open for the agent to resolve.

    `known` commits are not merged again, which matters once the agent has rewritten them.
    """
    task = Git(shell_of(sandbox), "sync").by(author)
    # The base changes when a pull request is retargeted.
    task("config", "foundry.base", branch_name(base))
    try:
        work = commit_work(task, branch=branch, message="Save work before syncing")
    except Conflicted as conflict:
        return Synced("", conflict.paths, 0, [])

    with connect(sandbox, remote, task.purpose) as origin:
        origin, tips = borrow(origin, work.commit, branch=branch, base=base)
        warnings = work.warnings + _hand_over(origin, task, tips, have=work.commit)
    if tips.branch:
        task("update-ref", f"refs/remotes/origin/{branch}", tips.branch)
    if tips.base:
        task("update-ref", f"refs/remotes/origin/{base}", tips.base)
        task("update-ref", BASE_REF, tips.base)
    elif set(origin.heads) - {branch}:
        warnings.append(f"The branch {base} is not in the repository, so it was not merged.")

    before = submodules.pinned(task)
    commits, conflicts = task.count([tips.branch], without=[work.commit, *known]), []
    if commits:
        conflicts = merge_in(task, tips.branch, f"Merge what others pushed to {branch}")
    # An open merge can still be aborted, and a push must not then replace those commits.
    taken = "" if conflicts else tips.branch
    if conflicts:
        warnings.append(f"Sync again once the conflicts are resolved, to take in {base} too.")
    elif behind := task.count([tips.base], without=[task.resolve("HEAD")]):
        commits += behind
        conflicts = merge_in(task, tips.base, f"Merge {base} into {branch}")
    if moved := [path for path, at in submodules.pinned(task).items() if before.get(path) != at]:
        warnings += submodules.follow(task, moved)
        forget_kept_index(task)
    way_back = object_id(task("rev-parse", "HEAD^{tree}")) if conflicts else ""
    return Synced(taken, conflicts, commits, warnings, way_back)


def _hand_over(origin: Origin, task: Git, tips: Tips, *, have: str) -> list[str]:
    """Pass the fetched commits and their LFS objects through the inbox. Return warnings."""
    git = origin.git
    fetched = [tip for tip in (tips.base, tips.branch) if tip]
    if not git.count(fetched, without=[have]):
        return []
    outgoing, incoming = f"{git.shell.inbox}/sync", f"{task.shell.inbox}/sync"
    git.script('rm -rf "$1"; mkdir -p "$1"', outgoing)
    bundle = ["bundle", "create", "--quiet", f"{outgoing}/commits", "--glob=refs/fetched"]
    git(*bundle, "--stdin", stdin=revision_range([], [have]))
    task("bundle", "unbundle", f"{incoming}/commits")

    warnings = []
    if oids := lfs.objects_between(git, fetched, without=[have]):
        warnings = lfs.download(origin, "lfs", "fetch", "origin", *fetched)
        lfs.copy(git, oids, lfs.store_of("."), outgoing)
        lfs.copy(task, oids, incoming, lfs.store_of("."))
    git.script('rm -rf "$1"', outgoing)
    return warnings
