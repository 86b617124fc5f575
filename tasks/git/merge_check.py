"""Checks that a merge changes the base by exactly what Changes shows."""

import re
from collections import Counter

from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from tasks.git.base_branch import Base, fork_point
from tasks.git.checkpoints import write_tree
from tasks.git.commands import Author, Git
from tasks.git.conflicts import added_markers
from tasks.git.connection import connect
from tasks.git.courier_commits import three_way
from tasks.git.courier_repo import borrow
from tasks.git.encoding import decode_path
from tasks.git.errors import Conflicted, GitError, listed
from tasks.git.remotes import Remote

ENTRY = re.compile(rb":(\d{6}) (\d{6}) (\w+) (\w+) \w\0([^\0]+)\0")
NEW_LINK = (b"000000", b"160000")

_FileDiff = tuple[bytes, bytes, bytes, bytes]  # the old and new mode, and the old and new blob


def shown_change(task: Git, seen: str) -> tuple[str, str]:
    """The fork point and the tree that Changes shows.

    Fails if `seen`, the tree that a person reviewed, is given and is not that tree.
    """
    tree = write_tree(task.shell)
    if seen and seen != tree:
        raise task.failure("The files have changed since you saw them. Look at Changes again.")
    return fork_point(task), tree


def require_shown(git: Git, *, shown: tuple[str, str], committed: tuple[str, str]) -> None:
    """Fails unless the committed change equals the shown one. Each is a fork point and a tree.

    They can differ because committing may merge in another branch or finish a rebase.
    """
    if other := _mismatched_paths(git, shown, committed):
        raise git.failure(
            f"Once committed, the work is not as Changes showed it in {listed(other)}. "
            "Look at Changes, then merge again."
        )


def merged_tree(
    git: Git, *, fork: str, work: str, tip: str, base: str, allow_markers: bool = False
) -> str:
    """The base's tree after the merge, if that changes it by the diff from `fork` to `work`."""
    merged = three_way(git, base=fork, ours=tip, theirs=work)
    if merged.conflicts:
        raise Conflicted(
            f"Could not merge. The branch conflicts with {base} in {listed(merged.conflicts)}. "
            "Sync, have the conflicts resolved, then merge again.",
            merged.conflicts,
            next_step="sync",
        )
    if other := _mismatched_paths(git, (fork, work), (tip, merged.tree)):
        raise git.failure(
            f"It would not change {listed(other)} as Changes shows, because {base} has moved those "
            "files or has some of the same changes. Sync, look at Changes, then merge again.",
            next_step="sync",
        )
    if not allow_markers and (marked := added_markers(git, tip, merged.tree)):
        raise git.failure(
            f"The task adds conflict markers to {listed(marked)}. "
            "Have the conflict resolved, or merge anyway if they belong there.",
            next_step="allow_markers",
        )
    return merged.tree


def check_pull(
    sandbox: Sandbox,
    remote: Remote,
    *,
    branch: str,
    base: Base,
    head: str,
    seen: str,
    allow_markers: bool,
) -> None:
    """Checks that the host's merge of the commit `head` would deliver what Changes shows.

    The host picks its own merge base, which may differ from the fork point.
    """
    shell = shell_of(sandbox)
    task = base.apply_to(Git(shell, "merge"))
    fork, shown = shown_change(task, seen)
    with connect(sandbox, remote, task.purpose) as origin:
        origin, tips = borrow(origin, task.resolve("HEAD"), branch=branch, base=base.name)
        git = origin.git.by(Author("Foundry", "foundry@localhost"))
        if not git.is_ancestor(fork, tips.base):
            raise base_rewritten_error(git, base.name)
        if not git.resolve(head) or not task.resolve(head):
            raise git.failure(
                "The pull request has commits that Changes does not show. Sync, look at them, "
                "then merge again.",
                next_step="sync",
            )
        if other := _mismatched_paths(git, (fork, shown), (git.merge_base(head, tips.base), head)):
            is_pushed = task.resolve("HEAD") == head
            raise git.failure(
                f"The pull request differs from Changes in {listed(other)}. "
                f"{'Sync' if is_pushed else 'Push'} first.",
                next_step="sync" if is_pushed else "push",
            )
        merged_tree(
            git, fork=fork, work=head, tip=tips.base, base=base.name, allow_markers=allow_markers
        )


def base_rewritten_error(git: Git, base: str) -> GitError:
    """The error for a base branch that has lost commits which the task started from."""
    return git.failure(
        f"{base} no longer has all that this task started from, and a merge would bring that "
        f"back. Sync to move the task’s own commits onto {base} as it is now.",
        next_step="move",
    )


def _mismatched_paths(git: Git, shown: tuple[str, str], made: tuple[str, str]) -> list[str]:
    """The paths that differ between two changes, each from an old tree to a new one."""
    before, after = _file_diffs(git, *shown), _file_diffs(git, *made)
    # `write_tree` records a nested repository as a gitlink, but Changes lists it as left out.
    nested = {path for path in before.keys() - after.keys() if before[path][:2] == NEW_LINK}
    paths = sorted((before.keys() | after.keys()) - nested)
    return [path for path in paths if not _is_same_change(git, before.get(path), after.get(path))]


def _file_diffs(git: Git, old: str, new: str) -> dict[str, _FileDiff]:
    options = ["-r", "-z", "--raw", "--ignore-submodules=none"]
    listing = git("diff-tree", *options, old or git.tree_of(""), new, "--")
    return {decode_path(found[4]): found[:4] for found in ENTRY.findall(listing)}


def _is_same_change(git: Git, shown: _FileDiff | None, made: _FileDiff | None) -> bool:
    """Whether two diffs of a file make the same change.

    If the base has changed the file too, they must add and remove the same lines.
    """
    if shown == made or shown is None or made is None:
        return shown == made
    if shown[:2] != made[:2] and not (shown[0] == shown[1] and made[0] == made[1]):
        return False
    if shown[2:] == made[2:] or (shown[2] == shown[3] and made[2] == made[3]):
        return True
    is_file = all(mode.startswith(b"100") for mode in (*shown[:2], *made[:2]))
    return is_file and _net_lines(git, *shown[2:]) == _net_lines(git, *made[2:])


def _net_lines(git: Git, old: bytes, new: bytes) -> Counter[bytes]:
    """The change in each line's count. Unlike a diff, this does not depend on an algorithm."""
    before, after = (git("cat-file", "blob", blob.decode()).split(b"\n") for blob in (old, new))
    lines = Counter(after)
    lines.subtract(before)
    return lines
