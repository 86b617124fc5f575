# Reads lines of "old blob,new blob" on standard input. For each it prints at most $2 bytes of diff,
# then the boundary $1. Blobs are compared by id, so no file name is ever an argument.

source ./cut_off.sh
empty=
while IFS=, read -r old new; do
    [[ $old && $new || $empty ]] || empty=$(exec git hash-object -w /dev/null)
    # To shorten an id, git would list a folder of loose objects.
    git diff --text --no-color --no-ext-diff --no-textconv --full-index --unified=3 \
        "${old:-$empty}" "${new:-$empty}" -- | head -c "$2" || was_cut_off
    printf %s "$1"
done
