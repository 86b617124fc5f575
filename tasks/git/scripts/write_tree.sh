# Writes the work tree, untracked files included, as a git tree. Other scripts source this one.
#
# Sets $tree to the id of the tree and $temp to a temporary folder, and leaves GIT_INDEX_FILE on a
# temporary index of the work tree. A cached index is kept between calls, so only changed files are
# read. Each call works on its own copy of that index, so calls can overlap.

private=$(git rev-parse --absolute-git-dir)/foundry
mkdir -p "$private"
temp=$(mktemp -d "$private/temp.XXXXXX")
trap 'rm -rf "$temp"' EXIT
export GIT_INDEX_FILE=$temp/index

# Status 1 means that git cannot add some file, which is tolerated. A higher status usually means
# that a file vanished while it was read, so `write` retries.
add() {
    git add --all --sparse --ignore-errors 2>"$temp/complaints" || [ $? = 1 ] ||
        { cat "$temp/complaints" >&2; false; }
}
write() { { add || add || add; } && tree=$(git write-tree); }

# Succeeds if this index and the real one track the same ignored files. Only paths that one side
# lacks are checked, because checking all takes as long as writing the tree. The ./ keeps a leading
# colon from being read as pathspec magic.
agrees() {
    GIT_INDEX_FILE=$private/../index git diff-index --cached -z --name-only --diff-filter=ADU \
        --ignore-submodules=none "$tree" | xargs -0 -r printf './%s\0' >"$temp/paths" || return
    git check-ignore --no-index -z --stdin <"$temp/paths" >/dev/null
    [ $? = 1 ]
}

# The cached index is discarded if it fails `agrees`, or if garbage collection has removed objects
# that it names. A sparse checkout caches no index, because only the real index knows which absent
# files are not deleted.
sparse=$(git config --bool core.sparseCheckout) || true
[ "$sparse" != true ] || rm -f "$private/index"
if ! { cp -p "$private/index" "$temp" && write && agrees; } 2>/dev/null; then
    rm -f "$temp/index"
    [ ! -e "$private/../index" ] || cp -p "$private/../index" "$temp"
    write
fi
if [ "$sparse" != true ]; then
    cp -p "$temp/index" "$temp/kept"
    mv -f "$temp/kept" "$private/index"
fi
