"""Finds the ignored files that git would write over. It takes them for expendable, but no commit,
checkpoint or archive has a copy of someone's `.env`.
"""

from tasks.git.checkpoints import WRITE_TREE
from tasks.git.commands import Git
from tasks.git.encoding import split_paths

# Prints the paths of the tree $1 whose place is taken by something that the index does not hold.
IN_THE_WAY = """
listing() { git --literal-pathspecs ls-files "$@" | head -c 1; }
is_taken() {
    above='' rest=$path
    while [[ $rest == */* ]]; do
        above+=${rest%%/*} rest=${rest#*/}
        if [[ -L ./$above || -f ./$above ]]; then [[ ! $(listing -- "$above") ]]; return; fi
        above+=/
    done
    if [[ -L ./$path ]]; then
        [[ $status == D ]]
    elif [[ -d ./$path ]]; then
        [[ $mode != :160000 && $(listing --others -- "$path"; find "./$path" -name .git) ]]
    else
        if [[ $status == D && -f ./$path ]]; then files+=("$path") blobs+=("$blob"); fi
        false
    fi
}
git diff-index --cached -z --diff-filter=DT "$1" -- | {
    files=() blobs=() at=0
    while read -rd '' mode _ blob _ status && IFS= read -rd '' path; do
        if is_taken; then printf '%s\\0' "$path"; fi
    done
    # Plain files count only if they differ. They are read together, for there may be thousands.
    ((${#files[@]})) || exit 0
    printf '%s\\0' "${files[@]}" | xargs -0 git hash-object -- | while read -r found; do
        [[ $found == "${blobs[at]}" ]] || printf '%s\\0' "${files[at]}"
        at=$((at + 1))
    done
}
"""

REBASE_WRITES = """
{
    git diff-tree -r -z --name-only HEAD "$1" --
    git rev-list HEAD ${2:+"^$2"} -- | git diff-tree --stdin --root --no-commit-id -r -z --name-only
} | while IFS= read -rd '' path; do
    [[ ! -e ./$path && ! -L ./$path ]] || printf './%s\\0' "$path"
done | { git check-ignore -z --stdin || [ $? = 1 ]; } | while IFS= read -rd '' path; do
    printf '%s\\0' "${path#./}"
done
"""

# Looks at the files of the checkout $2 if it is on the branch $3, whose commit is $4, without
# running under its settings.
ENTER_CHECKOUT = """
checkout=${2%/.git}
[ -e "$checkout/.git" ] || exit 0
[ "$(git -C "$checkout" symbolic-ref --quiet HEAD)" = "refs/heads/$3" ] || exit 0
export GIT_DIR=$PWD/.git GIT_INDEX_FILE=$PWD/.git/checkout-index GIT_WORK_TREE=$checkout
cd "$checkout"
git read-tree "${4:---empty}"
"""


def in_the_way_of_tree(git: Git, tree: str) -> list[str]:
    return split_paths(git.script(WRITE_TREE + IN_THE_WAY, tree))


def in_the_way_of_merge(git: Git, commit: str) -> list[str]:
    """For a work tree in which everything is committed."""
    paths = split_paths(git.script(IN_THE_WAY, commit))
    if paths and git.succeeds("merge-base", "HEAD", commit):
        # A merge does not bring back what only this side has removed.
        theirs = split_paths(
            git("diff", "-z", "--name-only", "--no-renames", f"HEAD...{commit}", "--")
        )
        return sorted(set(paths) & set(theirs))
    return paths


def in_the_way_of_rebase(git: Git, onto: str, since: str) -> list[str]:
    """A rebase checks out `onto` and then each commit, so also files that HEAD no longer has."""
    return split_paths(git.script(REBASE_WRITES, onto, since))


def in_the_way_of_push(git: Git, commit: str, *, checkout: str, branch: str, tip: str) -> list[str]:
    """For a courier that is about to move a branch of a repository on the server."""
    return split_paths(git.script(ENTER_CHECKOUT + IN_THE_WAY, commit, checkout, branch, tip))
