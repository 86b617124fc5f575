"""Saves all that a fresh clone lacks into a folder, and restores that over a fresh clone.

A snapshot is for another sandbox, whereas `unpushed_bundle` is for a person. So it also keeps the
index, the checkpoints and any unfinished merge or rebase.
"""

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git import lfs, submodules
from tasks.git.base_branch import BASE_REF, UNKNOWN_BASE, Base
from tasks.git.commands import Git, object_id
from tasks.git.encoding import join_paths, split_paths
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


def estimate_size(shell: Shell) -> int:
    """Estimates the bytes added since the clone, from the size of git's loose objects."""
    loose = Git(shell, "save the task's work")("count-objects").split()[2:3]
    return int(loose[0]) * 1024 if loose and loose[0].isdigit() and len(loose[0]) < 20 else 0


def save(shell: Shell, folder: str, base: Base = UNKNOWN_BASE) -> list[str]:
    """Saves a snapshot into `folder`. Returns the paths that git could not read or store."""
    git = base.apply_to(Git(shell, "save the task's work"))
    lines, _, unreadable = git.script(SAVE, folder).partition(b"/")
    if tips := [object_id(line) for line in lines.split()]:
        oids = lfs.objects_between(git, tips, without=[git.resolve(BASE_REF)])
        lfs.copy(git, oids, lfs.store_of("."), f"{folder}/lfs")
    if inner := submodules.with_own_work(git):
        git.script(SAVE_INNER, folder, stdin=join_paths(inner))
    return split_paths(unreadable)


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
