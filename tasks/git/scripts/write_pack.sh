# Reads a revision range on standard input, and writes its objects as a pack to the file $1.

rm -f "$1"
git pack-objects --quiet --revs --stdout >"$1"
