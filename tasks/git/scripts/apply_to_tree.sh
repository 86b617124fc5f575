# Prints the id of the tree $1 with the changes from $2 to $3 applied, or nothing if they conflict.

source ./read_tree.sh
git diff-tree -p --binary --full-index "$2" "$3" -- >"$temp/patch"
# A three-way apply checks out files that are missing, even with --cached.
mkdir "$temp/files"
GIT_DIR=$(git rev-parse --absolute-git-dir)
export GIT_DIR GIT_WORK_TREE=$temp/files
# shellcheck disable=SC2164 # Bash runs this with -e.
cd "$temp/files"
if [ ! -s "$temp/patch" ] || git apply --cached --3way --whitespace=nowarn "$temp/patch"
then git write-tree
fi
