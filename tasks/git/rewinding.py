"""Puts the files back to a checkpoint, without undoing what other people have done since.

Files from before a sync, on a branch that has the sync, would read as a revert of all that it
brought in, and a merge would then take that out of the base.
"""

from sandboxes.shell import Shell
from tasks.git.commands import Git, object_id
from tasks.git.encoding import join_paths, split_paths
from tasks.git.errors import listed
from tasks.git.ignored import in_the_way_of_tree
from tasks.git.snapshots import MERGE_BASE, SNAPSHOT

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
set -- "$(git config foundry.base || true)"
{MERGE_BASE}
now=$(git merge-base "$base" $head $open 2>/dev/null || git hash-object -w -t tree /dev/null)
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
git diff-tree -p --binary --full-index "$2" "$3" >"$temp/patch"
if [ ! -s "$temp/patch" ] || git apply --cached --3way --whitespace=nowarn "$temp/patch"
then git write-tree
fi
"""


def rewind(shell: Shell, tree: str) -> list[str]:
    """Make the files equal `tree`, but for what has come in from the base since.

    A merge is open afterwards only if it was open then. Ignored files and the branch stay.
    Returns the paths that were not restored because ignored files are in their place.
    """
    git, tree = Git(shell, "rewind the files"), object_id(tree)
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


def _put_back(git: Git, tree: str) -> list[str]:
    if left := in_the_way_of_tree(git, tree):
        tree = object_id(git.script(WITHOUT, tree, stdin=join_paths(left)))
    git.script(SNAPSHOT + REWIND, tree)
    return left


def _with_todays_base(git: Git, tree: str, open_merge: str) -> str:
    then, _, now = git.script(BASES, tree, open_merge).strip().partition(b" ")
    old, new = object_id(then), object_id(now)
    if old == new:
        return tree
    if carried := git.script(CARRY_OVER, tree, old, new):
        return object_id(carried)
    ours, theirs = (
        set(split_paths(git("diff-tree", "-r", "-z", "--name-only", old, side)))
        for side in (tree, new)
    )
    raise git.failure(
        f"A later sync brought in other people's changes to {listed(sorted(ours & theirs))}, "
        "which that would undo. Revert single files, or ask the agent to take its work back."
    )
