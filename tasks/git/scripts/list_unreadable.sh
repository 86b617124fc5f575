# Writes the files and folders that git cannot read to $to/unreadable. A file that merely changed or
# vanished in the meantime is not listed. Source it after write_tree.sh.
# shellcheck disable=SC2154 # write_tree.sh sets $temp, and the sourcing script sets $to.

git ls-files -z --modified --others --exclude-standard 2>"$temp/warnings" |
while IFS= read -rd '' path; do
    [ -L "./$path" ] || [ ! -f "./$path" ] || git hash-object -w -- "$path" &>/dev/null ||
        [ ! -f "./$path" ] || printf '%s\0' "$path"
done >"$to/unreadable"
sed -n "s/^warning: could not open directory '\(.*\)': Permission denied$/\1/p" \
    "$temp/warnings" | tr '\n' '\0' >>"$to/unreadable"
