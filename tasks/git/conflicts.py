"""Finds unfinished merges and rebases, and the conflict markers that a change adds."""

from sandboxes.scripts import read_script
from tasks.git.commands import Git
from tasks.git.encoding import split_paths

UNFINISHED = read_script(__file__, "print_unfinished")
OPERATIONS = {name.encode(): name for name in ("merge", "am", "rebase", "revert", "cherry-pick")}
LIST_ADDED_MARKERS = read_script(__file__, "list_added_markers")


def unfinished(git: Git) -> str:
    """The name of the git operation that is half done, such as "merge", or ""."""
    return OPERATIONS.get(git.script(UNFINISHED), "")


def added_markers(git: Git, old: str, new: str) -> list[str]:
    """The files that have more conflict markers in `new` than in `old`."""
    return split_paths(git.script(LIST_ADDED_MARKERS, old or git.tree_of(""), new))
