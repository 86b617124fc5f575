"""Puts a task's work on top of the base branch's latest commit, by a merge or by a rebase.

The courier works out the result, and the sandbox only steps to it. So what was uncommitted can
stay uncommitted, and no file is touched on the way. Only a conflict is opened in the sandbox.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field, replace

from tasks.git import lfs, submodules
from tasks.git.attributes import keep_untouched
from tasks.git.base import BASE_REF, Base
from tasks.git.commands import Git, commit_message, object_id
from tasks.git.committing import TEMPORARY, merge_in, refuse_overwriting, until_conflict
from tasks.git.courier_commits import NO_RULES, new_commit
from tasks.git.courier_repo import Tips, hand_over
from tasks.git.history import commit_at, commits_between
from tasks.git.ignored import in_the_way_of_rebase, in_the_way_of_tree
from tasks.git.merged_work import Landing
from tasks.git.origin import Origin
from tasks.git.rewinding import note_merged
from tasks.git.three_way import replay, three_way

# Told where the base is, and what it has of the task, before the branch is changed.
Record = Callable[[Base, Landing], None]

JOINED = (
    "The task’s commits could not be moved one by one, so their changes are uncommitted again. "
    "The next push commits them together."
)
# The branch as it was before its commits were joined for a rebase, which may yet be called off.
BEFORE_JOINING = "refs/foundry/unjoined"
PLAIN_REBASE = [
    (f"rebase.{name}", "false")
    for name in ("autoSquash", "autoStash", "rebaseMerges", "updateRefs")
]

# Someone may have committed in a terminal meanwhile. Their edits stop `reset` by themselves.
STEP_TO = """
[ "$(git rev-parse --quiet --verify HEAD || true)" = "$1" ] ||
    { echo "A commit was made in the sandbox meanwhile. Try again." >&2; exit 1; }
git update-index -q --refresh >/dev/null || true
if [ "$1" ]; then git reset --quiet --keep "$2" --; else git merge --quiet --ff-only "$2"; fi
"""


@dataclass(frozen=True)
class Moved:
    conflicts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def take_fetched(origin: Origin, task: Git, tips: Tips, *, base: str, have: str) -> list[str]:
    """Pass the fetched commits and their LFS objects through the inbox. Return warnings."""
    git, warnings = origin.git, []
    fetched = [tip for tip in (tips.base, tips.branch) if tip]
    hand_over(origin, task, fetched, have=[have])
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


def note_landing(origin: Origin, task: Git, landing: Landing, base: Base, record: Record) -> None:
    """`base` is as it will be. The sandbox has its commit."""
    hand_over(origin, task, [landing.since], have=[base.tip, task.resolve("HEAD")])
    if landing.commit or landing.lost_merge:
        note_merged(task.shell, landing)
    record(base, landing)


def move(origin: Origin, task: Git, base: Base, *, branch: str, rebase: bool) -> Moved:
    """Take the work after `base.commit` to `base.tip`. All of it is committed, if only for now."""
    git, work = origin.git, task.resolve("HEAD")
    since, tip = base.commit, base.tip
    # A merge would bring back what the base has dropped, or the commits that it has squashed.
    must_rebase = not (git.is_ancestor(since, tip) and git.is_ancestor(since, work))
    rebase = must_rebase or (rebase and bool(since))
    if since == tip and not rebase:
        return Moved()
    message = f"Merge branch '{base.name}' into {branch}"
    merged = three_way(git, base=since, ours=tip, theirs=work)
    if merged.conflicts:
        return _open_rebase(task, base, work) if rebase else Moved(merge_in(task, tip, message))

    if rebase:
        target, warnings = _rebased(git, base, work, merged.tree)
    else:
        target, warnings = _merged(git, base, work, merged.tree, message), []
    _step_to(origin, task, target, work=work, tip=tip)
    return Moved(warnings=warnings)


def take_branch(
    origin: Origin, task: Git, tips: Tips, *, branch: str, known: Sequence[str]
) -> list[str]:
    """Take in what others pushed to the task's branch. Returns the files that conflict."""
    git, work, theirs = origin.git, task.resolve("HEAD"), tips.branch
    message = f"Merge branch '{branch}' of origin"
    since = git.merge_base(work, theirs) if work else ""
    ours = next((each for each in reversed(known) if git.is_ancestor(each, theirs)), "")
    added = []
    if ours and not git.is_ancestor(ours, work):
        added = commits_between(git, theirs, without=[ours])
    if added and all(len(each.parents) == 1 for each in added):
        # They built on commits that a squash or a rebase replaced, which a merge would bring back.
        tree = three_way(git, base=ours, ours=work, theirs=theirs).tree
        committed = _committed(git, work, since)
        part = tree and three_way(git, base=ours, ours=committed, theirs=theirs).tree
        head = part and replay(git, theirs, since=ours, onto=committed, tree=part)
        target = tree and _with_uncommitted(git, head or committed, tree)
    else:
        tree = three_way(git, base=since, ours=theirs, theirs=work).tree
        target = tree and _merged(git, Base(branch, since, theirs), work, tree, message)
    if not target:
        return merge_in(task, theirs, message)
    _step_to(origin, task, target, work=work, tip=theirs)
    return []


def settle(
    task: Git, before: dict[str, bytes], *, among: Container[str] | None = None
) -> list[str]:
    """After other commits have come into the work tree, whose submodules were at `before`."""
    moved = [path for path, at in submodules.pinned(task).items() if before.get(path) != at]
    warnings = submodules.follow(task, [path for path in moved if among is None or path in among])
    keep_untouched(task.shell)
    return warnings


def _step_to(origin: Origin, task: Git, target: str, *, work: str, tip: str) -> None:
    if target != work:
        hand_over(origin, task, [target], have=[work, tip])
        refuse_overwriting(task, in_the_way_of_tree(task, target))
        task.script(STEP_TO, work, target)


def _committed(git: Git, work: str, since: str) -> str:
    """`work` without the temporary commit at its tip."""
    last = commit_at(git, work) if work not in ("", since) else None
    if last and last.message.strip() == TEMPORARY and len(last.parents) < 2:
        return last.parents[0] if last.parents else ""
    return work


def _merged(git: Git, base: Base, work: str, tree: str, message: str) -> str:
    committed = _committed(git, work, base.commit)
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
    return target, [] if target == base.tip else [JOINED]


def _with_uncommitted(git: Git, commit: str, tree: str) -> str:
    if git.tree_of(commit) == tree:
        return commit
    return new_commit(git, tree, [commit], TEMPORARY, NO_RULES)


def _open_rebase(task: Git, base: Base, work: str) -> Moved:
    since, warnings = base.commit, []
    refuse_overwriting(task, in_the_way_of_rebase(task, base.tip, since))
    commits = commits_between(task, work, without=[since])
    # Git's rebase would drop whatever a merge commit itself has changed.
    if not task.is_ancestor(since, work) or any(len(each.parents) > 1 for each in commits):
        one = task("commit-tree", "-p", since, f"{work}^{{tree}}", stdin=commit_message(TEMPORARY))
        if task.is_ancestor(since, work):
            task("update-ref", BEFORE_JOINING, work)
        task("update-ref", "HEAD", object_id(one), work)
        warnings = [JOINED]
    task = replace(task, config=[*task.config, *PLAIN_REBASE])
    options = ["--quiet", "--merge", "--no-fork-point", "--onto", base.tip, since]
    return Moved(until_conflict(task, "rebase", *options), warnings)
