"""Saves all that a fresh clone lacks into a folder, and restores that over a fresh clone.

A snapshot is for another sandbox, whereas `unpushed_bundle` is for a person. So it also keeps the
index, the checkpoints and any unfinished merge or rebase.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git import lfs, submodules
from tasks.git.base_branch import UNKNOWN_BASE, Base
from tasks.git.commands import Git, object_id, revision_range
from tasks.git.encoding import split_paths
from tasks.git.gitattributes import keep_untouched

SAVE = read_script(__file__, "save_snapshot")
SAVE_INNER = read_script(__file__, "save_inner_repositories")

LIST_INNER = read_script(__file__, "list_saved_inner_repositories")
TAKE_OBJECTS = read_script(__file__, "restore_objects")
TAKE_STATE = read_script(__file__, "restore_state")

TAKE_FILES = read_script(__file__, "restore_files")
TAKE_INNER = read_script(__file__, "restore_inner_repositories")

HAS_POINTERS = read_script(__file__, "list_lfs_pointers")

REWRITTEN = (
    "The repository no longer has the commits that this task began from, so its commits and "
    "checkpoints could not be restored. Its changed files were put over the present ones."
)
POINTERS = "Some Git LFS files could not be downloaded as they were, and are only pointers."


@dataclass(frozen=True)
class Saved:
    is_whole: bool  # or else it adds to the last save
    is_too_large: bool  # for the `size_limit`, so nothing was saved
    left_out: set[str]  # the trees of checkpoints that only the sandbox has
    unreadable: list[str]


def estimate_size(shell: Shell) -> int:
    """Estimates the bytes added since the clone, from the size of git's loose objects."""
    loose = Git(shell, "save the task's work")("count-objects").split()[2:3]
    return int(loose[0]) * 1024 if loose and loose[0].isdigit() and len(loose[0]) < 20 else 0


def save(shell: Shell, folder: str, base: Base = UNKNOWN_BASE) -> list[str]:
    """Saves a whole snapshot into `folder`. Returns the paths that git could not read or store."""
    return _save(shell, base, folder).unreadable


def save_part(
    shell: Shell,
    folder: str,
    base: Base,
    *,
    after: str,
    checkpoints: Sequence[str],
    history_limit: int,
    size_limit: int | None = None,
) -> Saved:
    """Replaces `folder` with what changed since the save whose note has the id `after`.

    The part is a whole snapshot if the sandbox lacks that note, or the base was rewritten since.
    `checkpoints` are the trees to keep, newest first.
    """
    limits = str(history_limit), "" if size_limit is None else str(size_limit)
    trees = revision_range(checkpoints, [])
    return _save(shell, base, folder, after and object_id(after), *limits, stdin=trees)


def _save(shell: Shell, base: Base, folder: str, *args: str, stdin: bytes = b"") -> Saved:
    git = base.apply_to(Git(shell, "save the task's work"))
    output, _, unreadable = git.script(SAVE, folder, *args, stdin=stdin).partition(b"/")
    said = defaultdict(list)
    for line in output.decode(errors="replace").splitlines():
        word, _, value = line.partition(" ")
        said[word].append(value)
    if revisions := said["range"]:
        tips = [each for each in revisions if not each.startswith("^")]
        stored = [each[1:] for each in revisions if each.startswith("^")]
        oids = lfs.objects_between(git, tips, without=stored)
        lfs.copy(git, oids, lfs.store_of("."), f"{folder}/lfs")
    return Saved(
        is_whole="whole" in said,
        is_too_large="large" in said,
        left_out=set(said["left-out"]),
        unreadable=split_paths(unreadable),
    )


def restore(shell: Shell, folder: str) -> list[str]:
    """Restores a snapshot. Returns warnings; if the first is `REWRITTEN`, only files came back."""
    git = Git(shell, "restore the task's work")
    inner = split_paths(git.script(LIST_INNER, folder))
    cloned = submodules.pinned(git)
    if git.script(TAKE_OBJECTS, folder):
        pinned = submodules.pinned(git).items()
        moved = [path for path, at in pinned if cloned.get(path) != at and path not in inner]
        warnings = submodules.check_out_pinned(git, moved)
        git.script(TAKE_STATE, folder)
    else:
        git.script(TAKE_FILES, folder)
        warnings = [REWRITTEN]
    if inner:
        git.script(TAKE_INNER, folder)
    keep_untouched(shell)
    return [*warnings, POINTERS] if git.script(HAS_POINTERS) else warnings
