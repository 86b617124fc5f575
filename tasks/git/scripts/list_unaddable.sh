# Prints up to $1 files that git cannot add, then the folders that it cannot open. Each path is
# followed by git's error, and both are NUL-terminated.

source ./write_tree.sh

git ls-files -z --modified --others --exclude-standard 2>"$temp/warnings" >"$temp/paths"
left=$1
while ((left)) && IFS= read -rd '' path; do
    [[ $path != */ ]] || continue
    said=$(git --literal-pathspecs add --sparse -- "$path" 2>&1 </dev/null) && continue
    printf '%s\0%s\0' "$path" "${said%%$'\n'*}"
    left=$((left - 1))
done <"$temp/paths"
sed -n "s/^warning: could not open directory '\(.*\)\/': \(.*\)$/\1\n\2/p" \
    "$temp/warnings" | tr '\n' '\0'
