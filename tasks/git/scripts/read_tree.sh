# Reads the tree $1 into a temporary index, and leaves GIT_INDEX_FILE on that index. Sets $temp to a
# temporary folder. Other scripts source this one.

temp=$(mktemp -d)
trap 'rm -rf "$temp"' EXIT
export GIT_INDEX_FILE=$temp/index
git read-tree "$1"
