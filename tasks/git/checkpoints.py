"""Writes the work tree as a git tree, without touching the branch, the index or their locks."""

import re
from collections.abc import Iterable

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git.base_branch import UNKNOWN_BASE, Base
from tasks.git.commands import Author, Git, object_id
from tasks.git.errors import GitError

PRINT_TREE = read_script(__file__, "print_tree")
CHECKPOINT = read_script(__file__, "checkpoint")
CHECKPOINT_AND_SET_AUTHOR = read_script(__file__, "checkpoint_and_set_author")
DROP_UNUSED = read_script(__file__, "drop_unused_checkpoints")
REMOVE_CACHED_INDEX = read_script(__file__, "remove_cached_index")


def write_tree(shell: Shell) -> str:
    """Writes the current files, untracked ones included, as a git tree. Returns its id."""
    return object_id(Git(shell, "read the task's files").script(PRINT_TREE))


def checkpoint(
    shell: Shell, name: str, *, author: Author | None = None, base: Base = UNKNOWN_BASE
) -> str:
    """Writes the work tree and keeps it under a ref that is never pushed. Returns the tree's id.

    If `author` is given, the same script also does `set_author`, which saves a turn one round trip.
    """
    if not re.fullmatch(r"[\w-]{1,100}", name, re.ASCII):
        raise GitError("A checkpoint's name is up to 100 letters, digits, hyphens or underscores.")
    git, script = base.apply_to(Git(shell, "checkpoint the task's files")), CHECKPOINT
    if author:
        git, script = git.by(author), CHECKPOINT_AND_SET_AUTHOR
    return object_id(git.script(script, name))


def drop_unused_checkpoints(shell: Shell, name: str, *, used: Iterable[str]) -> None:
    """Deletes the checkpoints with this name whose tree is not among `used`."""
    git = Git(shell, "remove unused checkpoints")
    git.script(DROP_UNUSED, name, stdin="\n".join(used).encode())


def remove_cached_index(git: Git) -> None:
    git.script(REMOVE_CACHED_INDEX)


def checkpoint_trees(shell: Shell) -> set[str]:
    """The trees of all checkpoints.

    They are listed by ref, because a tree with no ref may have lost its files or its fork point.
    """
    git = Git(shell, "list the checkpoints")
    listing = git("for-each-ref", "--format=%(objectname)", "refs/foundry/checkpoints")
    return set(map(object_id, listing.split()))
