"""Finds out, in a courier, how much of a task's work the base branch has already.

A squash or a rebase on the host leaves no trace in the history, so content is compared.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from tasks.git.combining import three_way
from tasks.git.commands import Git, object_id
from tasks.git.diffs import differing_paths
from tasks.git.encoding import decode_path
from tasks.git.writing import NO_RULES, new_commit

MOST_SEARCHED = 2_000
MOST_TRIED = 10

# Each commit of the base's own line, oldest first, with the paths that it changed.
TOUCHED = """
git rev-list --first-parent --parents --reverse --max-count="$3" "$1" ${2:+"^$2"} -- |
    cut -d' ' -f1,2 | git diff-tree --stdin --root -r -z --raw
"""
TOKEN = re.compile(rb":[^\0]+\0([^\0]+)\0|(\w+)\0")


@dataclass(frozen=True)
class Landing:
    """`since` is where the work that the base lacks starts. It is not always part of the branch."""

    fork: str  # where the task's work started until now
    since: str
    commit: str = ""  # the base's first commit with the task's work, if it has any of it
    is_whole: bool = False  # whether it has all of it
    is_rewritten: bool = False  # whether it has lost what the task started from


def find_landing(git: Git, *, fork: str, work: str, tip: str, pushed: Sequence[str]) -> Landing:
    """`pushed` holds the commits that the remote has had as the task's branch, oldest first."""
    if not tip or tip == fork:
        return Landing(fork, fork)
    is_intact = git.is_ancestor(fork, tip)
    shared = fork if is_intact else git.merge_base(fork, tip)
    base = _BaseHistory(git, shared, tip)
    since, commit = fork, ""
    if not is_intact:
        # The task's last merge was a squash, or the base was rewritten without losing anything.
        is_intact = bool(base.first_with(shared, fork))
    pushed = [each for each in dict.fromkeys(pushed) if each and git.resolve(each)]

    latest = git.merge_base(work, tip) if work else ""
    if latest and latest != fork and git.is_ancestor(fork, latest):
        # The branch was merged as it is, or the agent has taken in the base by itself.
        since = latest
        own = (each for each in reversed(pushed) if not git.is_ancestor(each, fork))
        if merged := next((each for each in own if git.is_ancestor(each, latest)), ""):
            commit = base.first_after(merged)
    for each in pushed:
        start = git.merge_base(each, since) if since else ""
        if (found := base.first_with(start, each)) and (both := _join(git, start, since, each)):
            since, commit = both, found
    if work and base.has_at_tip(since, work):
        since, commit = work, base.first_with(since, work) or tip
    is_whole = bool(commit) and git.tree_of(since) == git.tree_of(work)
    return Landing(fork, since, commit, is_whole, is_rewritten=not (is_intact or commit))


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
        candidates = self._candidates(old, new)[:MOST_TRIED]
        return next((each for each in candidates if self._has(each, old, new)), "")

    def has_at_tip(self, old: str, new: str) -> bool:
        return bool(self._candidates(old, new)) and self._has(self.tip, old, new)

    def _candidates(self, old: str, new: str) -> list[str]:
        """Those that change one of these files, once all of them have been changed."""
        paths = set(differing_paths(self.git, old, new))
        found, missing = [], set(paths)
        for commit, touched in self.touched.items():
            missing -= touched
            if touched & paths and not missing:
                found.append(commit)
        return found

    def _has(self, commit: str, old: str, new: str) -> bool:
        merged = three_way(self.git, base=old, ours=commit, theirs=new)
        return merged.tree == self.git.tree_of(commit)
