# Compares the trees $old and $tree. Prints four sections: the ids (with $head), the entries, the
# line counts and the attributes. Each ends in the boundary $1 and has at most $2 bytes. Other
# scripts source this one.
# shellcheck disable=SC2154 # The sourcing script sets $old, $tree and $head.

boundary=$1 limit=$2
source ./cut_off.sh
compare=(git diff-tree -r -z --ignore-submodules=none "$old" "$tree")
printf '%s\n%s' "$old $tree $head" "$boundary"
"${compare[@]}" --find-renames --raw -- | head -c "$limit" || was_cut_off
printf %s "$boundary"
"${compare[@]}" --find-renames --numstat -- | head -c "$limit" || was_cut_off
printf %s "$boundary"
"${compare[@]}" --name-only -- | git check-attr -z --stdin linguist-generated filter |
    head -c "$limit" || was_cut_off
printf %s "$boundary"
