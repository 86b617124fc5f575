# Reads lines of "old blob,new blob" on standard input. For each it prints at most $2 bytes of diff,
# then the boundary $1. Blobs are compared by id, so no file name is ever an argument.

empty=$(git hash-object -w /dev/null)
while IFS=, read -r old new; do
    git diff --text --no-color --no-ext-diff --no-textconv --unified=3 \
        "${old:-$empty}" "${new:-$empty}" -- | { head -c "$2"; cat >/dev/null; }
    printf %s "$1"
done
