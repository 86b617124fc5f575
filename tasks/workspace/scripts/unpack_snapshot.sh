# Unpacks $1.tgz into the new folder $1, and restores the home's files from it. The later parts in
# $1.parts are merged into the folder first, in the order of their names.

to=$1 part=$1/part
mkdir "$to"
tar -C "$to" -xzf "$to.tgz"
shopt -s nullglob

make_writable() { find "$1" -type d ! -perm -u+w -exec chmod u+w {} +; }

# Applies the part's changes to the set of files $1 (see pack_files.sh), in the folder $to/$1.d.
add_files() {
    local record files=$to/$1.d
    mkdir -p "$files"
    if [ -e "$to/$1.tar" ]; then
        tar -C "$files" -xpf "$to/$1.tar"
        rm "$to/$1.tar"
    fi
    make_writable "$files"
    if [ ! -e "$part/$1.removed" ]; then
        rm -rf "$files"
        mkdir "$files"
    elif [ -s "$part/$1.removed" ]; then
        # Folders sort last in reverse. One that left the set may still hold a root of it.
        sort -zr "$part/$1.removed" >"$part/removed"
        removed() {
            while IFS= read -rd '' record; do
                # shellcheck disable=SC2053 # $1 is a pattern.
                [[ $record != $1 ]] || printf '%s\0' "$files/${record:2}"
            done <"$part/removed"
        }
        removed '[!d]*' | xargs -0 rm -f
        removed 'd*' | xargs -0 rmdir 2>/dev/null || true
    fi
    if [ -e "$part/$1.tar" ]; then tar -C "$files" -xpf "$part/$1.tar"; fi
    if [ -e "$part/$1.roots" ]; then mv "$part/$1.roots" "$to"; else : >"$to/$1.roots"; fi
}

# Writes the blocks in the folder $1 into their file (see pack_blocks.sh).
add_blocks() {
    local mode path block blocks=("$1"/b*) keep_rest
    read -r mode path <"$1/file"
    chmod u+w "$to/home.d/$path"
    for block in "$1"/b*; do
        keep_rest=conv=notrunc
        [ "$block" != "${blocks[${#blocks[@]} - 1]}" ] || keep_rest=''
        dd if="$block" of="$to/home.d/$path" bs=65536 seek=$((10#${block##*/b})) $keep_rest
    done 2>/dev/null
    chmod "$mode" "$to/home.d/$path"
}

number=0
for file in "$to".parts/*.tgz; do
    mkdir "$part"
    tar -C "$part" -xzf "$file"
    number=$((number + 1))
    [ ! -e "$part/objects.pack" ] || mv "$part/objects.pack" "$to/objects-$number.pack"
    [ ! -d "$part/lfs" ] || cp -Rf "$part/lfs" "$to"
    rm -f "$to/inner"
    for name in tree changes refs tips state inner; do
        [ -e "$part/$name" ] || continue
        rm -rf "${to:?}/$name"
        mv "$part/$name" "$to"
    done
    add_files home
    if [[ -e $to/inner || -e $to/inner.d ]]; then add_files inner; fi
    for folder in "$part"/blocks/*; do add_blocks "$folder"; done
    rm -rf "$part" "$file"
done

# From here on, the folder is like that of a snapshot in one part.
for files in "$to"/*.d; do
    tar -C "$files" -cf "${files%.d}.tar" --null -T "${files%.d}.roots"
    make_writable "$files"
    rm -rf "$files"
done
tar -C "$HOME" -xf "$to/home.tar"
