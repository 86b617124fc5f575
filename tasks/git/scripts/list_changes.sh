# Compares the work tree with the fork point. Takes the arguments of compare.sh.
#
# After the sections of compare.sh it prints four more: the base's commit as Foundry and as the
# agent last fetched it, whether `git add` complained, the unfinished operation, and the paths that
# conflict.

source ./fork_point.sh
source ./write_tree_only.sh
source ./compare.sh

printf %s "$fetched_base $agents_base$boundary${complaints:+complained}$boundary"
unfinished=$(
    source ./print_unfinished.sh
)
printf %s "$unfinished$boundary"
[ -z "$unfinished" ] ||
    GIT_INDEX_FILE=$private/../index git diff-files -z --name-only --diff-filter=U | head -c 100000
