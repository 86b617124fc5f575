# Prints the files whose conflict markers changed between $old and HEAD and that still have some. It
# must follow merge_base.sh and has_markers.sh.
# shellcheck disable=SC2154 # merge_base.sh sets $old.

git diff-tree -r -z --find-renames --name-only -G'^(<{7}|>{7}) ' "$old" HEAD |
while IFS= read -rd '' path; do
    if has_markers "$path"; then printf '%s\0' "$path"; fi
done
