# Merges three trees or commits: the base $1, ours $2 and theirs $3. An empty argument means no
# files. Prints the merged tree (empty on a conflict), a NUL, and the paths that conflict.
#
# Git chooses the merge base itself, so the three trees get a history of their own. The merge runs
# in a separate repository because Git LFS reads its settings from the courier's HEAD and index,
# which must stay the remote's.

tree() { if [ "$1" ]; then git rev-parse "$1^{tree}"; else git mktree </dev/null; fi; }
base=$(tree "$1") ours=$(tree "$2") theirs=$(tree "$3")
if [ "$base" = "$ours" ] || [ "$ours" = "$theirs" ]; then printf '%s\0' "$theirs"; exit; fi
if [ "$base" = "$theirs" ]; then printf '%s\0' "$ours"; exit; fi

objects=$PWD/.git/objects folder=$PWD/../merging
rm -rf "$folder"
git init --quiet --template= --object-format="$(git rev-parse --show-object-format)" "$folder"
# shellcheck disable=SC2164 # Bash runs this with -e.
cd "$folder"
mkdir .git/info
echo .gitattributes >.git/info/sparse-checkout
export GIT_OBJECT_DIRECTORY=$objects
root=$(git commit-tree -m Base "$base")
ours=$(git commit-tree -m Ours -p "$root" "$ours")
theirs=$(git commit-tree -m Theirs -p "$root" "$theirs")
git reset --quiet --hard "$ours" --
if git merge --quiet --no-commit --no-ff "$theirs" >&2; then
    printf '%s\0' "$(git write-tree)"
else
    [ "$(git ls-files --unmerged | head -c 1)" ]
    printf '\0'
    git diff-files -z --name-only --diff-filter=U
fi
