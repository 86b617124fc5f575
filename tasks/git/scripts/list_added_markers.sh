# Prints the files that have more conflict markers in the tree $2 than in the tree $1. Markers are
# counted on both sides because a file, such as test data, may always have had some.

marker=$'^(<{7,}|>{7,})( |\r?$)'
count() { { git cat-file blob "$1" 2>/dev/null || true; } | grep -acE "$marker" || true; }
git diff-tree -r -z --raw --find-renames -G"$marker" "$1" "$2" -- |
while read -rd '' _ _ old new status && IFS= read -rd '' path; do
    [[ $status != R* ]] || IFS= read -rd '' path
    if (($(count "$new") > $(count "$old"))); then printf '%s\0' "$path"; fi
done
