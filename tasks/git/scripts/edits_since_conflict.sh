# Takes the tree of the current files as $1. Prints three ids: the commit that an abort returns to,
# the tree that git left at the conflict (AUTO_MERGE), and the tree $1 without the edits to files
# that the merge wrote. Prints nothing if there is no AUTO_MERGE.

opened=$(git rev-parse --quiet --verify 'AUTO_MERGE^{tree}') || exit 0
cat "$(git rev-parse --git-path rebase-merge/orig-head)" 2>/dev/null || git rev-parse --verify HEAD
echo "$opened"
source ./read_tree.sh
git diff-tree -r -z --name-only HEAD "$opened" -- >"$temp/written"
[ ! -s "$temp/written" ] ||
    git --literal-pathspecs reset -q "$opened" --pathspec-from-file=- --pathspec-file-nul \
        <"$temp/written"
git write-tree
