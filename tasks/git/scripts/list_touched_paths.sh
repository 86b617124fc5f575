# Prints the first-parent commits up to $1 and after $2 (empty for all), oldest first, each with the
# paths that it changed. Only the latest $3 commits are listed.

git rev-list --first-parent --parents --reverse --max-count="$3" "$1" ${2:+"^$2"} -- |
    cut -d' ' -f1,2 | git diff-tree --stdin --root -r -z --raw
