"""Finds the conflict markers that a change adds."""

from sandboxes.scripts import read_script
from tasks.git.commands import Git
from tasks.git.encoding import split_paths

ADDED = read_script(__file__, "list_added_markers")


def added_markers(git: Git, old: str, new: str) -> list[str]:
    return split_paths(git.script(ADDED, old or git.tree_of(""), new))
