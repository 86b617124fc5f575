"""Puts a task's work on top of the base branch's latest commit, by a merge or by a rebase.

The courier computes the result, and the sandbox checks it out in one step. Uncommitted work thus
stays uncommitted, and no other file is touched. The sandbox merges or rebases only on a conflict.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field, replace

from sandboxes.scripts import read_script
from tasks.git import lfs, submodules
from tasks.git.base_branch import BASE_REF, Base
from tasks.git.commands import Git, commit_message, object_id
from tasks.git.committing import TEMPORARY_MESSAGE, merge_in, refuse_overwriting, until_conflict
from tasks.git.connection import Origin
from tasks.git.courier_commits import NO_RULES, new_commit, replay, three_way
from tasks.git.courier_repo import Tips, copy_to_sandbox
from tasks.git.gitattributes import keep_untouched
from tasks.git.history import commit_at, commits_between
from tasks.git.ignored_files import in_the_way_of_rebase, in_the_way_of_tree
from tasks.git.merged_work import MergedWork
from tasks.git.rewinding import update_checkpoint_bases

# Stores the new base and the work already merged into it. Called before the branch changes.
RecordBase = Callable[[Base, MergedWork], None]

COMMITS_SQUASHED = (
    "The task’s commits could not be moved one by one, so their changes are uncommitted again. "
    "The next push commits them together."
)
# The branch before its commits were squashed for a rebase. scripts/undo_squash.sh reads this ref.
BEFORE_SQUASH_REF = "refs/foundry/unjoined"
PLAIN_REBASE = [
    (f"rebase.{name}", "false")
    for name in ("autoSquash", "autoStash", "rebaseMerges", "updateRefs")
]

MOVE_HEAD = read_script(__file__, "move_head")


@dataclass(frozen=True)
class BranchUpdate:
    conflicts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def copy_fetched(origin: Origin, task: Git, tips: Tips, *, base: str, have: str) -> list[str]:
    """Copies the fetched commits and their LFS objects to the sandbox. Returns warnings."""
    git, warnings = origin.git, []
    fetched = [tip for tip in (tips.base, tips.branch) if tip]
    copy_to_sandbox(origin, task, fetched, have=[have])
    if oids := lfs.objects_between(git, fetched, without=[have]):
        outgoing, incoming = f"{git.shell.inbox}/sync", f"{task.shell.inbox}/sync"
        warnings = lfs.download(origin, "lfs", "fetch", "origin", *fetched)
        lfs.copy(git, oids, lfs.store_of("."), outgoing)
        lfs.copy(task, oids, incoming, lfs.store_of("."))
        git.script('rm -rf "$1"', outgoing)
    if tips.base:
        task("update-ref", f"refs/remotes/origin/{base}", tips.base)
        task("update-ref", BASE_REF, tips.base)
    return warnings


def record_merged_work(
    origin: Origin, task: Git, merged_work: MergedWork, base: Base, record: RecordBase
) -> None:
    """Records the merged work in the checkpoints and, through `record`, in the database.

    `base` is the base after the update. Its fork point is first copied to the sandbox.
    """
    copy_to_sandbox(origin, task, [merged_work.since], have=[base.tip, task.resolve("HEAD")])
    if merged_work.commit or merged_work.lost_merge:
        update_checkpoint_bases(task.shell, merged_work)
    record(base, merged_work)


def move_onto_base(
    origin: Origin, task: Git, base: Base, *, branch: str, rebase: bool
) -> BranchUpdate:
    """Moves the work after `base.commit` onto `base.tip`, by a merge or by a rebase.

    All of the work must be committed. A temporary commit is enough.
    """
    git, work = origin.git, task.resolve("HEAD")
    since, tip = base.commit, base.tip
    # A merge would bring back what the base has dropped, or the commits that it has squashed.
    must_rebase = not (git.is_ancestor(since, tip) and git.is_ancestor(since, work))
    rebase = must_rebase or (rebase and bool(since))
    if since == tip and not rebase:
        return BranchUpdate()
    message = f"Merge branch '{base.name}' into {branch}"
    merged = three_way(git, base=since, ours=tip, theirs=work)
    if merged.conflicts:
        return (
            _open_rebase(task, base, work) if rebase else BranchUpdate(merge_in(task, tip, message))
        )

    if rebase:
        target, warnings = _rebased(git, base, work, merged.tree)
    else:
        target, warnings = _merged(git, base, work, merged.tree, message), []
    _move_head(origin, task, target, work=work, tip=tip)
    return BranchUpdate(warnings=warnings)


def merge_remote_branch(
    origin: Origin, task: Git, tips: Tips, *, branch: str, known: Sequence[str]
) -> list[str]:
    """Merges in what others pushed to the task's branch. Returns the files that conflict."""
    git, work, theirs = origin.git, task.resolve("HEAD"), tips.branch
    message = f"Merge branch '{branch}' of origin"
    since = git.merge_base(work, theirs) if work else ""
    ours = next((each for each in reversed(known) if git.is_ancestor(each, theirs)), "")
    added = []
    if ours and not git.is_ancestor(ours, work):
        added = commits_between(git, theirs, without=[ours])
    if added and all(len(each.parents) == 1 for each in added):
        # The new commits build on commits that a squash or a rebase replaced. A merge would bring
        # those back, so the new commits are replayed.
        tree = three_way(git, base=ours, ours=work, theirs=theirs).tree
        committed = _without_temporary(git, work, since)
        part = tree and three_way(git, base=ours, ours=committed, theirs=theirs).tree
        head = part and replay(git, theirs, since=ours, onto=committed, tree=part)
        target = tree and _with_uncommitted(git, head or committed, tree)
    else:
        tree = three_way(git, base=since, ours=theirs, theirs=work).tree
        target = tree and _merged(git, Base(branch, since, theirs), work, tree, message)
    if not target:
        return merge_in(task, theirs, message)
    _move_head(origin, task, target, work=work, tip=theirs)
    return []


def update_after_checkout(
    task: Git, before: dict[str, bytes], *, among: Container[str] | None = None
) -> list[str]:
    """Updates submodules and attribute rules after a checkout. Returns warnings.

    `before` holds the submodules' earlier commits. `among` limits which submodules are updated.
    """
    moved = [path for path, at in submodules.pinned(task).items() if before.get(path) != at]
    warnings = submodules.check_out_pinned(
        task, [path for path in moved if among is None or path in among]
    )
    keep_untouched(task.shell)
    return warnings


def _move_head(origin: Origin, task: Git, target: str, *, work: str, tip: str) -> None:
    if target != work:
        copy_to_sandbox(origin, task, [target], have=[work, tip])
        refuse_overwriting(task, in_the_way_of_tree(task, target))
        task.script(MOVE_HEAD, work, target)


def _without_temporary(git: Git, work: str, since: str) -> str:
    """`work` without the temporary commit at its tip."""
    last = commit_at(git, work) if work not in ("", since) else None
    if last and last.message.strip() == TEMPORARY_MESSAGE and len(last.parents) < 2:
        return last.parents[0] if last.parents else ""
    return work


def _merged(git: Git, base: Base, work: str, tree: str, message: str) -> str:
    committed = _without_temporary(git, work, base.commit)
    if git.is_ancestor(committed, base.tip):
        return _with_uncommitted(git, base.tip, tree)
    if committed != work and (
        part := three_way(git, base=base.commit, ours=base.tip, theirs=committed).tree
    ):
        merge = new_commit(git, part, [committed, base.tip], message, NO_RULES)
        return _with_uncommitted(git, merge, tree)
    return new_commit(git, tree, [work, base.tip], message, NO_RULES)


def _rebased(git: Git, base: Base, work: str, tree: str) -> tuple[str, list[str]]:
    if git.is_ancestor(base.commit, work) and (
        target := replay(git, work, since=base.commit, onto=base.tip, tree=tree)
    ):
        return target, []
    target = _with_uncommitted(git, base.tip, tree)
    return target, [] if target == base.tip else [COMMITS_SQUASHED]


def _with_uncommitted(git: Git, commit: str, tree: str) -> str:
    if git.tree_of(commit) == tree:
        return commit
    return new_commit(git, tree, [commit], TEMPORARY_MESSAGE, NO_RULES)


def _open_rebase(task: Git, base: Base, work: str) -> BranchUpdate:
    since, warnings = base.commit, []
    refuse_overwriting(task, in_the_way_of_rebase(task, base.tip, since))
    commits = commits_between(task, work, without=[since])
    # Git's rebase would drop whatever a merge commit itself has changed.
    if not task.is_ancestor(since, work) or any(len(each.parents) > 1 for each in commits):
        one = task(
            "commit-tree", "-p", since, f"{work}^{{tree}}", stdin=commit_message(TEMPORARY_MESSAGE)
        )
        if task.is_ancestor(since, work):
            task("update-ref", BEFORE_SQUASH_REF, work)
        task("update-ref", "HEAD", object_id(one), work)
        warnings = [COMMITS_SQUASHED]
    task = replace(task, config=[*task.config, *PLAIN_REBASE])
    options = ["--quiet", "--merge", "--no-fork-point", "--onto", base.tip, since]
    return BranchUpdate(until_conflict(task, "rebase", *options), warnings)
