# Saves only the changed 64 KB blocks of the home's large files. pack_snapshot.sh sources this.
#
# An agent's session is a log that grows or a database that changes in place, and each turn touches
# it. The note's file `blocks` has a line "PATH BLOCK HASH" for each block that is stored.
# shellcheck disable=SC2154 # open_notes.sh sets the variables.

# Splits standard input into the new folder $2, and prints the note's lines for the path $1.
split_into_blocks() (
    mkdir -p "$2" && cd "$2" && split -d -a 6 -b 65536 - b &&
        sha256sum -- b* </dev/null | awk -v path="$1" '{ print path, $2, $1 }'
)

# Prints the records of the file $1 that are for large files. Paths that need quoting are skipped.
large_files() {
    [ ! -s "$1" ] || sed -zEn '/^f [0-7]+ [0-9]{6,}( [^ ]+){3} [-[:alnum:]_.\/]+$/p' "$1" |
        tr '\0' '\n'
}

# Moves the changed files whose blocks are known out of home.changed, and into $to/blocks/N.
pack_changed_blocks() {
    local record mode path folder number=0
    large_files "$work/home.changed" >"$work/large"
    : >"$work/new"
    : >"$work/blocks"
    if [[ ! -e $to/home.removed || ! -s $last/blocks ]]; then
        mv "$work/large" "$work/new"
        return
    fi
    large_files "$note/home.files" | awk '
        step == 1 { changed[$7]; next }
        step == 2 { if (!($7 in changed)) unchanged[$7]; next }
        $1 in unchanged
    ' step=1 "$work/large" step=2 - step=3 "$last/blocks" >"$work/blocks"

    : >"$work/packed"
    while IFS= read -r record; do
        read -r _ mode _ _ _ _ path <<<"$record"
        if ! grep -qF "$path b000000 " "$last/blocks"; then
            echo "$record" >>"$work/new"
            continue
        fi
        folder=$to/blocks/$((++number))
        # shellcheck disable=SC2094 # The first argument is only printed.
        split_into_blocks "$path" "$folder" <"$path" >"$work/split"
        cat "$work/split" >>"$work/blocks"
        # The last block is always saved, because a restore ends the file there.
        sed '$d' "$work/split" | awk '
            !listing { stored[$0]; next }
            $0 in stored { print $2 }
        ' "$last/blocks" listing=1 - | (cd "$folder" && xargs rm -f)
        echo "$mode $path" >"$folder/file"
        printf '%s\0' "$record" >>"$work/packed"
    done <"$work/large"
    comm -z -23 "$work/home.changed" "$work/packed" >"$work/rest"
    mv "$work/rest" "$work/home.changed"
}

# Notes the blocks of the large files in home.tar. The files themselves may have changed since.
note_new_blocks() {
    local path
    while read -r _ _ _ _ _ _ path; do
        tar -xOf "$to/home.tar" "$path" | split_into_blocks "$path" "$work/split.d"
        rm -r "$work/split.d"
    done <"$work/new" >>"$work/blocks"
    [ ! -s "$work/blocks" ] || sort "$work/blocks" >"$note/blocks"
}
