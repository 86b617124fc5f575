# Packs files that are outside git: all of them, or those that changed since the last save. Source
# it after open_notes.sh.
#
# Both functions take the name of a set of files. $to/NAME.roots has the set's NUL-terminated paths,
# which start with "./". A part that has NAME.removed adds to the part before it. Any other
# replaces the set.
# shellcheck disable=SC2154 # open_notes.sh sets the variables.

# Lists the set in the note, as NUL-terminated records "TYPE MODE SIZE MTIME CTIME INODE PATH".
# Writes the records that the last note lacks to $work/NAME.changed.
list_files() {
    local root roots=() now=$note/$1.files before=$last/$1.files
    while IFS= read -rd '' root; do roots+=("$root"); done <"$to/$1.roots"
    if [ ${#roots[@]} = 0 ]; then
        : >"$now"
    elif ! find "${roots[@]}" -type d -printf 'd %m 0 0 0 0 %p\0' \
        -o -printf '%y %m %s %T@ %C@ %i %p\0' 2>/dev/null | sort -zu >"$now"; then
        forget_list "$1" # Only GNU find can list them.
        return
    fi
    if [[ ! -s $before || ! -s $now ]]; then
        cp "$now" "$work/$1.changed"
        return
    fi
    comm -z -13 "$before" "$now" >"$work/$1.changed"
    comm -z -23 <(cut -zd' ' -f1,7- "$before" | sort -z) <(cut -zd' ' -f1,7- "$now" | sort -z) \
        >"$to/$1.removed"
}

# Writes $to/NAME.tar. tar exits with 1 if a file changes while it is read, which a running agent
# can cause.
pack_files() {
    if [ -e "$to/$1.removed" ]; then
        # A restore makes read-only folders writable to add a part, so each part has their modes.
        sed -zn '/^d [^7]/p' "$note/$1.files" | cut -zd' ' -f7- - "$work/$1.changed" | sort -zu |
            { tar -cf "$to/$1.tar" --no-recursion --null -T - || [ $? = 1 ]; }
    else
        tar -cf "$to/$1.tar" --null -T "$to/$1.roots" || [ $? = 1 ]
        # No later part could remove a file that appeared after the listing.
        [[ ! -e $note/$1.files || ! $(packed_but_unlisted "$1") ]] || forget_list "$1"
    fi
}

packed_but_unlisted() {
    comm -23 <(tar -tf "$to/$1.tar" --quoting-style=literal | sed 's,/$,,' | sort -u) \
        <(cut -zd' ' -f7- "$note/$1.files" | tr '\0' '\n' | sed 's,/$,,' | sort -u)
}

# Makes the next save replace the set. The note must then differ from every other.
forget_list() {
    rm "$note/$1.files"
    echo "$$ $RANDOM $RANDOM $(date)" >"$note/$1.unlisted"
}
