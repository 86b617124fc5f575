# Points a courier's git at the files of the checkout $2, without using that checkout's settings.
# Exits silently unless the checkout is on the branch $3. $4 is that branch's commit, or empty.
# Other scripts source this one.

checkout=${2%/.git}
[ -e "$checkout/.git" ] || exit 0
[ "$(git -C "$checkout" symbolic-ref --quiet HEAD)" = "refs/heads/$3" ] || exit 0
export GIT_DIR=$PWD/.git GIT_INDEX_FILE=$PWD/.git/checkout-index GIT_WORK_TREE=$checkout
# shellcheck disable=SC2164 # Bash runs this with -e.
cd "$checkout"
git read-tree "${4:---empty}"
