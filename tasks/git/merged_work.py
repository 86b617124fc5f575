"""Finds out, in a courier, how much of a task's work the base branch already has.

A squash or a rebase on the host leaves no trace in the history, so content is compared.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sandboxes.scripts import read_script
from tasks.git.commands import Git, object_id
from tasks.git.courier_commits import NO_RULES, new_commit, three_way
from tasks.git.diffs import differing_paths
from tasks.git.encoding import decode_path
from tasks.git.history import commit_at

MOST_SEARCHED = 2_000
MOST_TRIED = 10

LIST_TOUCHED_PATHS = read_script(__file__, "list_touched_paths")
PATH_OR_COMMIT = re.compile(rb":[^\0]+\0([^\0]+)\0|(\w+)\0")


FIND_SAME_PATCH = read_script(__file__, "find_same_patch")


@dataclass(frozen=True)
class PastMerge:
    """The task's latest merge that Foundry knows of. It delivered the diff from `old` to `new`."""

    commit: str
    old: str
    new: str
    covers: Sequence[str] = ()  # the pushed commits that this or an earlier merge delivered


@dataclass(frozen=True)
class MergedWork:
    """How much of a task's work the base branch already has."""

    fork: str  # the old fork point
    since: str  # the new fork point, which is not always a commit of the task's branch
    commit: str = ""  # the base's first commit with the task's work, if it has any of it
    is_whole: bool = False  # whether the base has all of the work
    is_rewritten: bool = False  # whether the base has lost commits that the task started from
    lost_merge: bool = False  # whether the base has lost the task's own last merge
    covers: Sequence[str] = ()  # the pushed commits whose work the base has


def find_merged_work(
    git: Git, *, fork: str, work: str, tip: str, pushed: Sequence[str], past: PastMerge | None
) -> MergedWork:
    """Compares the task's `work` with the base's `tip`.

    `pushed` holds the commits that the remote has had as the task's branch, oldest first.
    """
    if not tip or tip == fork:
        return MergedWork(fork, fork)
    is_intact = git.is_ancestor(fork, tip)
    shared = fork if is_intact else git.merge_base(fork, tip)
    base = _BaseHistory(git, shared, tip)
    # After a squash, or a rewrite that lost nothing, the base has the fork point's content.
    is_intact = is_intact or bool(base.first_with(shared, fork))
    if not is_intact and past and (since := _without_merge(git, base, past, fork, shared)):
        return MergedWork(fork, since, is_rewritten=True, lost_merge=True)
    settled = {"", *(past.covers if past else ())}
    pushed = [each for each in dict.fromkeys(pushed) if each not in settled and git.resolve(each)]

    since, commit, covers = fork, "", []
    latest = git.merge_base(work, tip) if work else ""
    if latest and latest != fork and git.is_ancestor(fork, latest):
        # The branch was merged without a squash, or the agent has merged in the base itself.
        own = (each for each in reversed(pushed) if not git.is_ancestor(each, fork))
        if not (merged := next((each for each in own if git.is_ancestor(each, latest)), "")):
            since = latest
        elif not base.has_undone(fork, latest):
            since, commit = latest, base.first_after(merged)
            covers = pushed[: pushed.index(merged) + 1]
    for number, each in enumerate(pushed, 1):
        start = git.merge_base(each, since) if since else ""
        if not (found := base.first_with(start, each)) or base.has_undone(start, each):
            continue
        if pushed[number:] and _was_withdrawn(git, start, each, pushed[number:], found):
            continue
        if both := _join(git, start, since, each):
            since, commit, covers = both, found, pushed[:number]
    if work and base.has_at_tip(since, work):
        since, commit, covers = work, base.first_with(since, work) or tip, pushed
    is_whole = bool(commit) and (since == work or git.tree_of(since) == git.tree_of(work))
    return MergedWork(fork, since, commit, is_whole, not (is_intact or commit), covers=covers)


def _was_withdrawn(git: Git, start: str, pushed: str, later: Sequence[str], found: str) -> bool:
    """Whether a later push had reverted the change before the base got it from somebody else."""
    when = datetime.fromisoformat(commit_at(git, found).committed_at)
    before = [c for c in later if datetime.fromisoformat(commit_at(git, c).committed_at) < when]
    return bool(before) and not _has_changes(git, before[-1], start, pushed)


def _without_merge(git: Git, base: "_BaseHistory", past: PastMerge, fork: str, shared: str) -> str:
    """The fork point with the task's last merge reverted, or "" unless the base lost that merge.

    Comparing with this commit makes the lost changes count as the task's work again.
    """
    trees = (git.succeeds("cat-file", "-e", f"{each}^{{tree}}") for each in (past.old, past.new))
    if not all(trees) or git.is_ancestor(past.commit, base.tip):
        return ""
    if _has_changes(git, base.tip, past.old, past.new):
        return ""
    tree = three_way(git, base=past.new, ours=fork, theirs=past.old).tree
    return tree and new_commit(git, tree, [shared], "Before the merge", NO_RULES)


def _has_changes(git: Git, commit: str, old: str, new: str) -> bool:
    """Whether `commit` holds the changes from `old` to `new`."""
    return three_way(git, base=old, ours=commit, theirs=new).tree == git.tree_of(commit)


def _join(git: Git, start: str, since: str, pushed: str) -> str:
    """A commit with the content of both, or "" if `pushed` adds nothing to `since`."""
    if start == since:
        return pushed
    tree = three_way(git, base=start, ours=since, theirs=pushed).tree
    if not tree or tree == git.tree_of(since):
        return ""
    return new_commit(git, tree, [since, pushed], "Merged work", NO_RULES)


class _BaseHistory:
    """The commits that the base branch has gained after `start`."""

    def __init__(self, git: Git, start: str, tip: str) -> None:
        self.git, self.tip = git, tip
        self.touched: dict[str, set[str]] = {}
        paths: set[str] = set()
        for path, commit in PATH_OR_COMMIT.findall(
            git.script(LIST_TOUCHED_PATHS, tip, start, str(MOST_SEARCHED))
        ):
            if commit:
                paths = self.touched.setdefault(object_id(commit), set())
            else:
                paths.add(decode_path(path))

    def first_after(self, commit: str) -> str:
        """The first new commit of the base that has `commit` in its history."""
        options = ["--ancestry-path", f"{commit}..{self.tip}", "--"]
        later = {commit, *self.git("rev-list", *options).decode().split()}
        return next((each for each in self.touched if each in later), self.tip)

    def first_with(self, old: str, new: str) -> str:
        """The first new commit of the base that has the changes from `old` to `new`, or ""."""
        candidates = self._candidates(old, new)
        if later := candidates[MOST_TRIED:]:
            # Each try costs a merge, so of the rest only equal patches and the last commit are
            # tried.
            listing = "".join(f"{each}\n" for each in later).encode()
            same = self.git.script(FIND_SAME_PATCH, old or self.git.tree_of(""), new, stdin=listing)
            likely = [each for each in later if each.encode() in same.split()]
            candidates = [*candidates[:MOST_TRIED], *likely[:MOST_TRIED], later[-1]]
        return next((each for each in candidates if _has_changes(self.git, each, old, new)), "")

    def has_at_tip(self, old: str, new: str) -> bool:
        return bool(self._candidates(old, new)) and _has_changes(self.git, self.tip, old, new)

    def has_undone(self, old: str, new: str) -> bool:
        """Whether the base has reverted these changes, so the task must deliver them again."""
        return _has_changes(self.git, self.tip, new, old)

    def _candidates(self, old: str, new: str) -> list[str]:
        """The commits that change any of the diff's files, once the base has changed them all."""
        paths = set(differing_paths(self.git, old, new) if old != new else [])
        found, missing = [], set(paths)
        for commit, touched in self.touched.items():
            missing -= touched
            if touched & paths and not missing:
                found.append(commit)
        return found
