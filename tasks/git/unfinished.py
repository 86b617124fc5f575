"""Finds unfinished merges and rebases, and the conflict markers that a change adds."""

from sandboxes.scripts import read_script
from tasks.git.commands import Git

UNFINISHED = read_script(__file__, "print_unfinished")
OPERATIONS = {name.encode(): name for name in ("merge", "am", "rebase", "revert", "cherry-pick")}


def unfinished(git: Git) -> str:
    """The name of the git operation that is half done, such as "merge", or ""."""
    return OPERATIONS.get(git.script(UNFINISHED), "")
