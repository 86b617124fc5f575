"""Finds out, in a courier, how much of a task's work the base branch has already.

A squash or a rebase on the host leaves no trace in the history, so content is compared.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from tasks.git.commands import Git, object_id
from tasks.git.courier_commits import NO_RULES, new_commit
from tasks.git.diffs import differing_paths
from tasks.git.encoding import decode_path
from tasks.git.history import commit_at
from tasks.git.three_way import three_way

MOST_SEARCHED = 2_000
MOST_TRIED = 10

# Each commit of the base's own line, oldest first, with the paths that it changed.
TOUCHED = """
git rev-list --first-parent --parents --reverse --max-count="$3" "$1" ${2:+"^$2"} -- |
    cut -d' ' -f1,2 | git diff-tree --stdin --root -r -z --raw
"""
TOKEN = re.compile(rb":[^\0]+\0([^\0]+)\0|(\w+)\0")


# Prints those of the commits on standard input whose patch is the one from $1 to $2.
SAME_PATCH = """
patch() { git diff-tree -p -U0 --binary "$@" | git patch-id --stable; }
wanted=$(patch "$1" "$2" -- </dev/null)
patch --stdin --root | awk -v id="${wanted%% *}" '$1 == id { print $2 }'
"""


@dataclass(frozen=True)
class PastMerge:
    """The task's latest merge that Foundry knows of, which took the work from `old` to `new`."""

    commit: str
    old: str
    new: str
    covers: Sequence[str] = ()  # the pushed commits that this or an earlier merge has settled


@dataclass(frozen=True)
class Landing:
    """`since` is where the work that the base lacks starts. It is not always part of the branch."""

    fork: str  # where the task's work started until now
    since: str
    commit: str = ""  # the base's first commit with the task's work, if it has any of it
    is_whole: bool = False  # whether it has all of it
    is_rewritten: bool = False  # whether it has lost what the task started from
    lost_merge: bool = False  # whether that includes the task's own last merge
    covers: Sequence[str] = ()  # the pushed commits that this settles


def find_landing(
    git: Git, *, fork: str, work: str, tip: str, pushed: Sequence[str], past: PastMerge | None
) -> Landing:
    """`pushed` holds the commits that the remote has had as the task's branch, oldest first."""
    if not tip or tip == fork:
        return Landing(fork, fork)
    is_intact = git.is_ancestor(fork, tip)
    shared = fork if is_intact else git.merge_base(fork, tip)
    base = _BaseHistory(git, shared, tip)
    # After a squash, or a rewrite that lost nothing, the base has the fork point's content.
    is_intact = is_intact or bool(base.first_with(shared, fork))
    if not is_intact and past and (since := _without_merge(git, base, past, fork, shared)):
        return Landing(fork, since, is_rewritten=True, lost_merge=True)
    settled = {"", *(past.covers if past else ())}
    pushed = [each for each in dict.fromkeys(pushed) if each not in settled and git.resolve(each)]

    since, commit, covers = fork, "", []
    latest = git.merge_base(work, tip) if work else ""
    if latest and latest != fork and git.is_ancestor(fork, latest):
        # The branch was merged as it is, or the agent has taken in the base by itself.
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
    is_whole = bool(commit) and git.tree_of(since) == git.tree_of(work)
    return Landing(fork, since, commit, is_whole, not (is_intact or commit), covers=covers)


def _was_withdrawn(git: Git, start: str, pushed: str, later: Sequence[str], found: str) -> bool:
    """Whether a later push had taken the change back before the base got it from somebody else."""
    when = datetime.fromisoformat(commit_at(git, found).committed_at)
    before = [c for c in later if datetime.fromisoformat(commit_at(git, c).committed_at) < when]
    return bool(before) and not _has(git, before[-1], start, pushed)


def _without_merge(git: Git, base: "_BaseHistory", past: PastMerge, fork: str, shared: str) -> str:
    """The fork point less the task's last merge, if the base has lost that. It is work again."""
    trees = (git.succeeds("cat-file", "-e", f"{each}^{{tree}}") for each in (past.old, past.new))
    if not all(trees) or git.is_ancestor(past.commit, base.tip):
        return ""
    if _has(git, base.tip, past.old, past.new):
        return ""
    tree = three_way(git, base=past.new, ours=fork, theirs=past.old).tree
    return tree and new_commit(git, tree, [shared], "Before the merge", NO_RULES)


def _has(git: Git, commit: str, old: str, new: str) -> bool:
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
    """The commits that the base branch has gained."""

    def __init__(self, git: Git, start: str, tip: str) -> None:
        self.git, self.tip = git, tip
        self.touched: dict[str, set[str]] = {}
        paths: set[str] = set()
        for path, commit in TOKEN.findall(git.script(TOUCHED, tip, start, str(MOST_SEARCHED))):
            if commit:
                paths = self.touched.setdefault(object_id(commit), set())
            else:
                paths.add(decode_path(path))

    def first_after(self, commit: str) -> str:
        """The first of them that has `commit` in its history."""
        options = ["--ancestry-path", f"{commit}..{self.tip}", "--"]
        later = {commit, *self.git("rev-list", *options).decode().split()}
        return next((each for each in self.touched if each in later), self.tip)

    def first_with(self, old: str, new: str) -> str:
        """The first of them that holds the changes from `old` to `new`, or ""."""
        candidates = self._candidates(old, new)
        if later := candidates[MOST_TRIED:]:
            # A busy file: of the rest, only the likely ones are worth a merge each.
            listing = "".join(f"{each}\n" for each in later).encode()
            same = self.git.script(SAME_PATCH, old or self.git.tree_of(""), new, stdin=listing)
            likely = [each for each in later if each.encode() in same.split()]
            candidates = [*candidates[:MOST_TRIED], *likely[:MOST_TRIED], later[-1]]
        return next((each for each in candidates if _has(self.git, each, old, new)), "")

    def has_at_tip(self, old: str, new: str) -> bool:
        return bool(self._candidates(old, new)) and _has(self.git, self.tip, old, new)

    def has_undone(self, old: str, new: str) -> bool:
        """Whether those changes were reverted since, which leaves them the task's to deliver."""
        return _has(self.git, self.tip, new, old)

    def _candidates(self, old: str, new: str) -> list[str]:
        """Those that change one of these files, once all of them have been changed."""
        paths = set(differing_paths(self.git, old, new))
        found, missing = [], set(paths)
        for commit, touched in self.touched.items():
            missing -= touched
            if touched & paths and not missing:
                found.append(commit)
        return found
