# Writes the work tree, untracked files included, as a git tree. Other scripts source this one.
#
# Sets $tree to the id of the tree and $temp to a temporary folder, and leaves GIT_INDEX_FILE on a
# temporary index of the work tree. A script that needs only $tree sources write_tree_only.sh.

source ./scan.sh
temp=$(mktemp -d "$private/temp.XXXXXX")
trap 'rm -rf "$temp"' EXIT
export GIT_INDEX_FILE=$temp/index
scan
if has_new_index; then
    copy_index "$temp/index" "$temp/kept"
    cache_index "$temp/kept"
fi
