"""The check, before a merge, that the base would change by exactly what Changes shows."""

import re
from collections import Counter

from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from tasks.git.base import Base, fork_point
from tasks.git.checkpoints import write_tree
from tasks.git.commands import Author, Git
from tasks.git.courier_repo import borrow
from tasks.git.encoding import decode_path
from tasks.git.errors import Conflicted, GitError, listed
from tasks.git.markers import added_markers
from tasks.git.origin import connect
from tasks.git.remotes import Remote
from tasks.git.three_way import three_way

ENTRY = re.compile(rb":(\d{6}) (\d{6}) (\w+) (\w+) \w\0([^\0]+)\0")
NEW_LINK = (b"000000", b"160000")

Entry = tuple[bytes, bytes, bytes, bytes]  # the old and new mode, and the old and new blob


def what_is_shown(task: Git, seen: str) -> tuple[str, str]:
    """The fork point and the files of Changes. `seen` is the tree that was reviewed, if any."""
    tree = write_tree(task.shell)
    if seen and seen != tree:
        raise task.failure("The files have changed since you saw them. Look at Changes again.")
    return fork_point(task), tree


def require_shown(git: Git, *, shown: tuple[str, str], committed: tuple[str, str]) -> None:
    """Each is a fork point and files. Committing can bring in another branch, or end a rebase."""
    if other := _unlike(git, shown, committed):
        raise git.failure(
            f"Once committed, the work is not as Changes showed it in {listed(other)}. "
            "Look at Changes, then merge again."
        )


def merged_tree(
    git: Git, *, fork: str, work: str, tip: str, base: str, allow_markers: bool = False
) -> str:
    """The files of the base after the merge. Changes shows the way from `fork` to `work`."""
    merged = three_way(git, base=fork, ours=tip, theirs=work)
    if merged.conflicts:
        raise Conflicted(
            f"Could not merge. The branch conflicts with {base} in {listed(merged.conflicts)}. "
            "Sync, have the conflicts resolved, then merge again.",
            merged.conflicts,
            next_step="sync",
        )
    if other := _unlike(git, (fork, work), (tip, merged.tree)):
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
    """For a merge that the host is to make of the commit `head`, from a merge base of its own."""
    shell = shell_of(sandbox)
    task = base.tell(Git(shell, "merge"))
    fork, shown = what_is_shown(task, seen)
    with connect(sandbox, remote, task.purpose) as origin:
        origin, tips = borrow(origin, task.resolve("HEAD"), branch=branch, base=base.name)
        git = origin.git.by(Author("Foundry", "foundry@localhost"))
        if not git.is_ancestor(fork, tips.base):
            raise rewritten(git, base.name)
        if not git.resolve(head) or not task.resolve(head):
            raise git.failure(
                "The pull request has commits that Changes does not show. Sync, look at them, "
                "then merge again.",
                next_step="sync",
            )
        if other := _unlike(git, (fork, shown), (git.merge_base(head, tips.base), head)):
            is_pushed = task.resolve("HEAD") == head
            raise git.failure(
                f"The pull request differs from Changes in {listed(other)}. "
                f"{'Sync' if is_pushed else 'Push'} first.",
                next_step="sync" if is_pushed else "push",
            )
        merged_tree(
            git, fork=fork, work=head, tip=tips.base, base=base.name, allow_markers=allow_markers
        )


def rewritten(git: Git, base: str) -> GitError:
    return git.failure(
        f"{base} no longer has all that this task started from, and a merge would bring that "
        f"back. Sync to move the task’s own commits onto {base} as it is now.",
        next_step="move",
    )


def _unlike(git: Git, shown: tuple[str, str], made: tuple[str, str]) -> list[str]:
    """The paths that differ between two changes, each from an old tree to a new one."""
    before, after = _entries(git, *shown), _entries(git, *made)
    # A snapshot holds a nested repository as a link. Changes lists it as left out.
    nested = {path for path in before.keys() - after.keys() if before[path][:2] == NEW_LINK}
    paths = sorted((before.keys() | after.keys()) - nested)
    return [path for path in paths if not _alike(git, before.get(path), after.get(path))]


def _entries(git: Git, old: str, new: str) -> dict[str, Entry]:
    options = ["-r", "-z", "--raw", "--ignore-submodules=none"]
    listing = git("diff-tree", *options, old or git.tree_of(""), new, "--")
    return {decode_path(found[4]): found[:4] for found in ENTRY.findall(listing)}


def _alike(git: Git, shown: Entry | None, made: Entry | None) -> bool:
    """Where the base has changed the file too, the same lines must come and go."""
    if shown == made or shown is None or made is None:
        return shown == made
    if shown[:2] != made[:2] and not (shown[0] == shown[1] and made[0] == made[1]):
        return False
    if shown[2:] == made[2:] or (shown[2] == shown[3] and made[2] == made[3]):
        return True
    is_file = all(mode.startswith(b"100") for mode in (*shown[:2], *made[:2]))
    return is_file and _net_lines(git, *shown[2:]) == _net_lines(git, *made[2:])


def _net_lines(git: Git, old: bytes, new: bytes) -> Counter[bytes]:
    """How many more times each line occurs. Unlike a diff, this has only one right answer."""
    before, after = (git("cat-file", "blob", blob.decode()).split(b"\n") for blob in (old, new))
    lines = Counter(after)
    lines.subtract(before)
    return lines
