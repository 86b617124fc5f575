# Compares the trees $old and $tree. Prints four sections: the ids (with $head), the entries, the
# line counts and the attributes. Each ends in the boundary $1 and has at most $2 bytes. Other
# scripts source this one.
# shellcheck disable=SC2154 # The sourcing script sets $old, $tree and $head.

boundary=$1 limit=$2
section() { head -c "$limit"; cat >/dev/null; printf %s "$boundary"; }
compare() { git diff-tree -r -z --ignore-submodules=none "$@" "$old" "$tree" --; }
echo "$old $tree $head" | section
compare --find-renames --raw | section
compare --find-renames --numstat | section
compare --name-only | git check-attr -z --stdin linguist-generated filter | section
