# Prints what differs between the commits $1 and $2 among the submodules, .gitmodules and the
# pathspecs in the other arguments.

old=$1 new=$2
shift 2
git diff-tree -r --raw "$old" "$new" | { grep -E '^:(160000|[0-9]+ 160000) ' || true; } | cut -f 2
git diff-tree -r --name-only "$old" "$new" -- .gitmodules "$@"
