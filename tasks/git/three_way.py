"""Three-way merges and rebases in a courier. They make objects, and touch no branch or file."""

from dataclasses import dataclass

from tasks.git.commands import Git, object_id
from tasks.git.courier_commits import NO_RULES, Rules, copy_commit
from tasks.git.encoding import split_paths
from tasks.git.history import commits_between

# Git chooses the merge base by itself, so the three trees are given a history of their own.
# The merge has its own repository too: the courier's HEAD and index must stay the remote's, since
# Git LFS reads its settings from them.
THREE_WAY = """
tree() { if [ "$1" ]; then git rev-parse "$1^{tree}"; else git mktree </dev/null; fi; }
base=$(tree "$1") ours=$(tree "$2") theirs=$(tree "$3")
if [ "$base" = "$ours" ] || [ "$ours" = "$theirs" ]; then printf '%s\\0' "$theirs"; exit; fi
if [ "$base" = "$theirs" ]; then printf '%s\\0' "$ours"; exit; fi

objects=$PWD/.git/objects folder=$PWD/../merging
rm -rf "$folder"
git init --quiet --template= --object-format="$(git rev-parse --show-object-format)" "$folder"
cd "$folder"
mkdir .git/info
echo .gitattributes >.git/info/sparse-checkout
export GIT_OBJECT_DIRECTORY=$objects
root=$(git commit-tree -m Base "$base")
ours=$(git commit-tree -m Ours -p "$root" "$ours")
theirs=$(git commit-tree -m Theirs -p "$root" "$theirs")
git reset --quiet --hard "$ours" --
if git merge --quiet --no-commit --no-ff "$theirs" >&2; then
    printf '%s\\0' "$(git write-tree)"
else
    [ "$(git ls-files --unmerged | head -c 1)" ]
    printf '\\0'
    git diff-files -z --name-only --diff-filter=U
fi
"""


@dataclass(frozen=True)
class Combined:
    tree: str  # "" if there are conflicts
    conflicts: list[str]


def three_way(git: Git, *, base: str, ours: str, theirs: str) -> Combined:
    """`ours` with the changes from `base` to `theirs`. Each is a commit, a tree or "" for none."""
    tree, _, conflicts = git.script(THREE_WAY, base, ours, theirs).partition(b"\0")
    return Combined(object_id(tree) if tree else "", split_paths(conflicts))


def replay(git: Git, tip: str, *, since: str, onto: str, tree: str, rules: Rules = NO_RULES) -> str:
    """Copy the commits from `since` to `tip` onto another, without merges and empty ones.

    Returns "" unless that ends in `tree`. A commit can conflict although their sum does not, and a
    merge commit can hold changes of its own.
    """
    commits = commits_between(git, tip, without=[since, onto])
    if since == onto and all(len(commit.parents) < 2 for commit in commits):
        return tip if git.tree_of(tip) == tree else ""
    head, files = onto, git.tree_of(onto)
    for commit in (commit for commit in commits if len(commit.parents) < 2):
        parent = commit.parents[0] if commit.parents else ""
        if not (picked := three_way(git, base=parent, ours=files, theirs=commit.tree).tree):
            return ""
        if picked != files:
            head, files = copy_commit(git, commit, picked, [head], rules), picked
    return head if files == tree else ""
