"""Finds the conflict markers that a change adds."""

from sandboxes.scripts import read_script
from tasks.git.commands import Git
from tasks.git.encoding import split_paths

LIST_ADDED_MARKERS = read_script(__file__, "list_added_markers")


def added_markers(git: Git, old: str, new: str) -> list[str]:
    """The files that have more conflict markers in `new` than in `old`."""
    return split_paths(git.script(LIST_ADDED_MARKERS, old or git.tree_of(""), new))
