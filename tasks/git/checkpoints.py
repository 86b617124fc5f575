"""The work tree as a git tree, made without touching the branch, the index or their locks."""

import re

from sandboxes.shell import Shell
from tasks.git.authorship import SET_AUTHOR
from tasks.git.base import FORK_POINT, UNKNOWN_BASE, Base
from tasks.git.commands import ENTER_GIT_DIR, Author, Git, object_id
from tasks.git.errors import GitError

# Leaves GIT_INDEX_FILE on a throwaway index of the work tree, and its id in $tree. Each call works
# on its own copy of the kept index, so calls can overlap, and only changed files are read.
WRITE_TREE = """
private=$(git rev-parse --absolute-git-dir)/foundry
mkdir -p "$private"
temp=$(mktemp -d "$private/temp.XXXXXX")
trap 'rm -rf "$temp"' EXIT
export GIT_INDEX_FILE=$temp/index

# Status 1 is a file that git cannot add. Worse is usually one that vanished while it was read.
add() {
    git add --all --sparse --ignore-errors 2>"$temp/complaints" || [ $? = 1 ] ||
        { cat "$temp/complaints" >&2; false; }
}
write() { { add || add || add; } && tree=$(git write-tree); }

# Asks only about paths that one side lacks: to ask about all takes as long as the snapshot does.
# The ./ keeps a name that starts with a colon from being read as a pathspec's magic.
agrees() {
    GIT_INDEX_FILE=$private/../index git diff-index --cached -z --name-only --diff-filter=ADU \\
        --ignore-submodules=none "$tree" | xargs -0 -r printf './%s\\0' >"$temp/paths" || return
    git check-ignore --no-index -z --stdin <"$temp/paths" >/dev/null
    [ $? = 1 ]
}

# The kept index will not do if it disagrees with the real one on which ignored files are tracked,
# or if garbage collection has taken objects that it names. A sparse checkout keeps none, because
# only the real index knows which of the absent files are not deleted.
sparse=$(git config --bool core.sparseCheckout) || true
[ "$sparse" != true ] || rm -f "$private/index"
if ! { cp -p "$private/index" "$temp" && write && agrees; } 2>/dev/null; then
    rm -f "$temp/index"
    [ ! -e "$private/../index" ] || cp -p "$private/../index" "$temp"
    write
fi
if [ "$sparse" != true ]; then
    cp -p "$temp/index" "$temp/kept"
    mv -f "$temp/kept" "$private/index"
fi
"""

# The tree is part of the name, so that a repeat never lets go of an earlier answer. What had been
# merged in by then is noted too, for a rewind to tell the task's own work from other people's.
KEEP = f"""
git update-ref "refs/foundry/checkpoints/$1-$tree" "$tree"
{FORK_POINT}
git update-ref "refs/foundry/bases/$tree" "$old"
if open=$(commit MERGE_HEAD); then git update-ref "refs/foundry/merging/$tree" "$open"; fi
echo "$tree"
"""


def write_tree(shell: Shell) -> str:
    """The id of a tree of the files as they are, untracked ones included."""
    return object_id(Git(shell, "read the task's files").script(WRITE_TREE + 'echo "$tree"'))


def checkpoint(
    shell: Shell, name: str, *, author: Author | None = None, base: Base = UNKNOWN_BASE
) -> str:
    """A snapshot that garbage collection keeps, under a ref that is never pushed.

    An `author` is set meanwhile, which spares the turn that waits for both a round trip.
    """
    if not re.fullmatch(r"[\w-]{1,100}", name, re.ASCII):
        raise GitError("A checkpoint's name is up to 100 letters, digits, hyphens or underscores.")
    git, script = base.tell(Git(shell, "checkpoint the task's files")), WRITE_TREE
    if author:
        git, script = git.by(author), f"({SET_AUTHOR}) &\n{WRITE_TREE}\nwait $!"
    return object_id(git.script(script + KEEP, name))


def forget_kept_index(git: Git) -> None:
    git.script(ENTER_GIT_DIR + "rm -f foundry/index")


def kept_trees(shell: Shell) -> set[str]:
    """By their refs: a tree that merely exists may lack its files, or the note of its base."""
    git = Git(shell, "list the checkpoints")
    listing = git("for-each-ref", "--format=%(objectname)", "refs/foundry/checkpoints")
    return set(map(object_id, listing.split()))
