# The notes of the snapshots that are saved through the folder $to. Other scripts source this one.
#
# A note is a folder that describes what one save held, so that the next can leave that out. Its id
# is a hash of its content, and the server records the id with the stored part. So a note is used
# only if it is intact and describes what the server has. Without one, a save is whole.
#
# A script can outlive the worker that began it. So each attempt has folders of its own among the
# notes, and the next attempt removes them.
#
# Sets $note (this save's), $last (the last save's, if that exists) and $work (for temporary files).
# shellcheck disable=SC2154,SC2034 # The sourcing script sets $to, and uses $work.

export LC_ALL=C
notes=${to%.notes/attempt-*}.notes
note=$notes/${to##*/}.next last=$notes/${to##*/}.last work=$notes/${to##*/}.work

id_of_note() { (cd "$1" && git hash-object --no-filters -- * && echo *) | git hash-object --stdin; }

# Removes all notes but the one with the id $1, and makes that one $last if it is intact.
start_note() {
    local each stale=("$last")
    for each in "$notes"/*; do [ "$each" = "$notes/$1" ] || stale+=("$each"); done
    rm -rf "${stale[@]}"
    if [[ $1 && -d $notes/$1 && $(id_of_note "$notes/$1") == "$1" ]]; then ln -s "$1" "$last"; fi
}

# Keeps $note under its id, and sets $note_id.
finish_note() {
    note_id=$(id_of_note "$note")
    rm -rf "${notes:?}/$note_id" "$last" "$work"
    mv "$note" "$notes/$note_id"
}

# Succeeds if the text file $1 is the same in both notes.
is_as_noted() { [[ -f $last/$1 && $(<"$last/$1") == "$(<"$note/$1")" ]]; }
