"""Aborts an unfinished merge or rebase, and keeps the edits that were made in the meantime."""

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git import submodules
from tasks.git.branch_update import update_after_checkout
from tasks.git.checkpoints import write_tree
from tasks.git.commands import CLEAR_STALE_LOCKS, Git, object_id
from tasks.git.committing import uncommit
from tasks.git.conflicts import unfinished
from tasks.git.diffs import differing_paths
from tasks.git.errors import listed
from tasks.git.rewinding import CARRY_OVER, restore_paths

EDITS_SINCE_CONFLICT = read_script(__file__, "edits_since_conflict")
UNDO_SQUASH = read_script(__file__, "undo_squash")


def abort(shell: Shell, *, force: bool = False) -> str:
    """Aborts the unfinished git operation and returns its name, or "" if there is none.

    Later edits that conflict with the restored files are an error, unless `force` drops them.
    """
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
    git.script(UNDO_SQUASH)
    uncommit(git)
    update_after_checkout(git, before)
    if paths:
        restore_paths(shell, kept, paths)
    return operation


def _later_edits(git: Git, force: bool) -> tuple[str, list[str]]:
    """The tree from before the conflict with the later edits applied, and the edited paths."""
    ids = [
        object_id(line) for line in git.script(EDITS_SINCE_CONFLICT, write_tree(git.shell)).split()
    ]
    if len(ids) != 3:
        return "", []
    original, opened, edited = ids
    if kept := git.script(CARRY_OVER, original, opened, edited):
        return object_id(kept), differing_paths(git, original, object_id(kept))
    if force:
        return "", []
    files = listed(differing_paths(git, opened, edited))
    cause = f"That would drop edits made since the conflict, to {files}."
    raise git.failure(cause, next_step="force")
