# Packs the folder $1 into $1.tgz, and removes the folder. The other arguments are glob patterns,
# relative to the home, of more files to include.
#
# Prints the size in bytes. With $FOUNDRY_PRINTED_BYTES, the id of the save's note is on the same
# line, and a file of up to that size follows and is removed, which saves two round trips.

to=$1; shift
source ../../git/scripts/open_notes.sh
source ../../git/scripts/pack_files.sh
source ./pack_blocks.sh
mkdir -p "$note" "$work"
# shellcheck disable=SC2164 # The script runs with -e.
cd "$HOME"
shopt -s nullglob
for pattern; do
    for path in $pattern; do [ ! -e "$path" ] || printf './%s\0' "$path"; done
done >"$to/home.roots"
list_files home
pack_changed_blocks
pack_files home
note_new_blocks
finish_note

tar -C "$to" -cf - . | gzip -1 >"$to.tgz"
size=$(($(wc -c <"$to.tgz")))
echo "$size${FOUNDRY_PRINTED_BYTES:+ $note_id}"
if ((size <= ${FOUNDRY_PRINTED_BYTES:-0})); then
    cat "$to.tgz"
    rm -rf "$to" "$to.tgz"
else
    rm -rf "$to"
fi
