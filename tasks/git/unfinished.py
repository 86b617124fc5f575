"""A merge, rebase or the like that is half done in the sandbox."""

from sandboxes.scripts import read_script
from tasks.git.commands import Git

UNFINISHED = read_script(__file__, "print_unfinished")
OPERATIONS = {name.encode(): name for name in ("merge", "am", "rebase", "revert", "cherry-pick")}


def unfinished(git: Git) -> str:
    """The git command that is half done, or ""."""
    return OPERATIONS.get(git.script(UNFINISHED), "")
