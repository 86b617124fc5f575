# Writes the work tree, untracked files included, as the git tree $tree. Other scripts source this
# one.
#
# It leaves GIT_INDEX_FILE on a file that is gone, so later commands load no index, which is slow in
# a large repository. A sparse checkout keeps the file, for the attributes of absent folders.

source ./scan.sh
export GIT_INDEX_FILE=$private/temp.$$.$RANDOM
trap '[[ ! -e $GIT_INDEX_FILE ]] || rm -f "$GIT_INDEX_FILE"' EXIT
scan
if has_new_index; then
    cache_index "$GIT_INDEX_FILE"
elif [[ $sparse != true ]]; then
    rm -f "$GIT_INDEX_FILE"
fi
