"""Puts the files back to a checkpoint, without undoing what other people have done since.

Files from before a sync, on a branch that has the sync, would read as a revert of all that it
brought in, and a merge would then take that out of the base.
"""

import re
from collections.abc import Sequence

from sandboxes.shell import Shell
from tasks.git.base import FORK_POINT, UNKNOWN_BASE, Base
from tasks.git.checkpoints import WRITE_TREE, write_tree
from tasks.git.commands import Git, object_id
from tasks.git.diffs import RESTORE, differing_paths
from tasks.git.encoding import join_paths
from tasks.git.errors import listed
from tasks.git.ignored import in_the_way_of_tree
from tasks.git.merged_work import Landing
from tasks.git.unfinished import unfinished

BASES_REF = "refs/foundry/bases"
NOTED = re.compile(rb"^(\w+) (\w+)$", re.M)

# What either version of the ignore rules covers is not the checkpoint's to delete.
REWIND = """
git cat-file -e "$1^{tree}"
git restore --source="$1" --worktree --overlay -- ':(glob)**/.gitignore' 2>/dev/null || true
git ls-files -z --cached --ignored --exclude-standard >"$temp/ignored"
git update-index -z --force-remove --stdin <"$temp/ignored"
git read-tree --reset -u "$1"
"""

# Takes a tree and the commit of a merge that is to be open, if any. Prints the merge base as it
# was for that tree, and as it is going to be.
BASES = f"""
tree=$1 open=$2
{FORK_POINT}
now=$(fork_point $head $open)
echo "$(git rev-parse --quiet --verify "refs/foundry/bases/$tree" || echo "$now") $now"
"""

READ_TREE = """
temp=$(mktemp -d)
trap 'rm -rf "$temp"' EXIT
export GIT_INDEX_FILE=$temp/index
git read-tree "$1"
"""

# Prints the tree $1 without the paths on standard input.
WITHOUT = f"""
{READ_TREE}
git update-index -z --force-remove --stdin
git write-tree
"""

# Prints the tree $1 with the changes from $2 to $3 applied, or nothing if they conflict with it.
CARRY_OVER = f"""
{READ_TREE}
git diff-tree -p --binary --full-index "$2" "$3" -- >"$temp/patch"
# A three-way apply checks out files that are missing, even with --cached.
mkdir "$temp/files"
GIT_DIR=$(git rev-parse --absolute-git-dir)
export GIT_DIR GIT_WORK_TREE=$temp/files
cd "$temp/files"
if [ ! -s "$temp/patch" ] || git apply --cached --3way --whitespace=nowarn "$temp/patch"
then git write-tree
fi
"""


def rewind(shell: Shell, tree: str, base: Base = UNKNOWN_BASE) -> list[str]:
    """Make the files equal `tree`, but for what has come in from the base since.

    A merge is open afterwards only if it was open then. Ignored files and the branch stay.
    Returns the paths that were not restored because ignored files are in their place.
    """
    git, tree = base.tell(Git(shell, "rewind the files")), object_id(tree)
    _require_no_rebase(git)
    is_open, was_open = git.resolve("MERGE_HEAD"), git.resolve(f"refs/foundry/merging/{tree}")
    if not git.count([was_open], without=[git.resolve("HEAD")]):
        was_open = ""
    tree = _with_todays_base(git, tree, was_open)
    if is_open != was_open:
        git("reset", "--quiet")
        if was_open:
            _put_back(git, "HEAD")
            git.attempt("merge", "--no-commit", "--no-ff", "--allow-unrelated-histories", was_open)
    return _put_back(git, tree)


def restore_paths(shell: Shell, tree: str, paths: Sequence[str]) -> None:
    """Make these files alone as they are in `tree`, where they need not exist."""
    git = Git(shell, "restore the file")
    if left := sorted(set(paths) & set(in_the_way_of_tree(git, object_id(tree)))):
        raise git.failure(f"Files that git ignores are in the way: {listed(left)}.")
    if differing := sorted(set(paths) & set(differing_paths(git, tree, write_tree(shell)))):
        git.script(WRITE_TREE + RESTORE, tree, stdin=join_paths(differing))


def note_merged(shell: Shell, landing: Landing) -> None:
    """Let each checkpoint count the work that was merged as part of its base.

    A later rewind then takes that work back, where it would otherwise keep it as other people's.
    """
    git = Git(shell, "update the checkpoints")
    listing = git("for-each-ref", "--format=%(objectname) %(refname:lstrip=3)", BASES_REF)
    bases = {object_id(tree): object_id(base) for base, tree in NOTED.findall(listing)}
    old, merged = landing.fork or git.tree_of(""), landing.since
    moved = {base: git.script(CARRY_OVER, base, old, merged) for base in set(bases.values())}
    updates = (
        f"update {BASES_REF}/{tree} {object_id(moved[base])}\n"
        for tree, base in bases.items()
        if moved[base]
    )
    git("update-ref", "--stdin", stdin="".join(updates).encode())


def _require_no_rebase(git: Git) -> None:
    if unfinished(git) == "rebase":
        raise git.failure("A rebase is half done. Have it finished, or call it off, first.")


def _put_back(git: Git, tree: str) -> list[str]:
    if left := in_the_way_of_tree(git, tree):
        tree = object_id(git.script(WITHOUT, tree, stdin=join_paths(left)))
    git.script(WRITE_TREE + REWIND, tree)
    return left


def _with_todays_base(git: Git, tree: str, open_merge: str) -> str:
    then, _, now = git.script(BASES, tree, open_merge).strip().partition(b" ")
    old, new = object_id(then), object_id(now)
    if old == new:
        return tree
    if carried := git.script(CARRY_OVER, tree, old, new):
        return object_id(carried)
    ours, theirs = (set(differing_paths(git, old, side)) for side in (tree, new))
    raise git.failure(
        f"A later sync brought in other people's changes to {listed(sorted(ours & theirs))}, "
        "which that would undo. Revert single files, or ask the agent to take its work back."
    )
