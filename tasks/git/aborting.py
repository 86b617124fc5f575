"""Calls off a merge or rebase that is half done, and keeps the edits that were made meanwhile."""

from sandboxes.shell import Shell
from tasks.git import submodules
from tasks.git.base_update import BEFORE_JOINING, settle
from tasks.git.checkpoints import write_tree
from tasks.git.commands import CLEAR_STALE_LOCKS, Git, object_id
from tasks.git.committing import uncommit
from tasks.git.diffs import differing_paths
from tasks.git.errors import listed
from tasks.git.rewinding import CARRY_OVER, READ_TREE, restore_paths
from tasks.git.unfinished import unfinished

# Git keeps the files as it left them at the conflict in AUTO_MERGE. This prints the commit that an
# abort returns to, that tree, and the tree $1 without the edits to files that the merge wrote.
EDITED = f"""
opened=$(git rev-parse --quiet --verify AUTO_MERGE^{{tree}}) || exit 0
cat "$(git rev-parse --git-path rebase-merge/orig-head)" 2>/dev/null || git rev-parse --verify HEAD
echo "$opened"
{READ_TREE}
git diff-tree -r -z --name-only HEAD "$opened" -- >"$temp/written"
[ ! -s "$temp/written" ] ||
    git --literal-pathspecs reset -q "$opened" --pathspec-from-file=- --pathspec-file-nul \\
        <"$temp/written"
git write-tree
"""

UNJOIN = f"""
if before=$(git rev-parse --quiet --verify {BEFORE_JOINING}); then
    if git diff-tree --quiet "$before" HEAD --; then git update-ref HEAD "$before"; fi
    git update-ref -d {BEFORE_JOINING}
fi
"""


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
