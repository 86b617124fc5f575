"""Calls off a merge or rebase that is half done, and keeps the edits that were made meanwhile."""

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git import submodules
from tasks.git.base_update import settle
from tasks.git.checkpoints import write_tree
from tasks.git.commands import CLEAR_STALE_LOCKS, Git, object_id
from tasks.git.committing import uncommit
from tasks.git.diffs import differing_paths
from tasks.git.errors import listed
from tasks.git.rewinding import CARRY_OVER, restore_paths
from tasks.git.unfinished import unfinished

EDITED = read_script(__file__, "edits_since_conflict")
UNJOIN = read_script(__file__, "undo_squash")


def abort(shell: Shell, *, force: bool = False) -> str:
    """Returns what it called off, or "". With `force`, edits that do not fit are dropped."""
    git = Git(shell, "call it off")
    git.script(CLEAR_STALE_LOCKS)
    if not (operation := unfinished(git)):
        return ""
    before = submodules.pinned(git)
    kept, paths = _later_edits(git, force)
    # Git refuses if a file that the merge wrote has been edited since.
    if not git.succeeds(operation, "--abort"):
        git("reset", "--quiet", "--hard")
        if unfinished(git):
            git(operation, "--abort")
    git.script(UNJOIN)
    uncommit(git)
    settle(git, before)
    if paths:
        restore_paths(shell, kept, paths)
    return operation


def _later_edits(git: Git, force: bool) -> tuple[str, list[str]]:
    """The files from before the conflict with those edits made to them, and the paths edited."""
    ids = [object_id(line) for line in git.script(EDITED, write_tree(git.shell)).split()]
    if len(ids) != 3:
        return "", []
    way_back, opened, edited = ids
    if kept := git.script(CARRY_OVER, way_back, opened, edited):
        return object_id(kept), differing_paths(git, way_back, object_id(kept))
    if force:
        return "", []
    files = listed(differing_paths(git, opened, edited))
    cause = f"That would drop edits made since the conflict, to {files}."
    raise git.failure(cause, next_step="force")
