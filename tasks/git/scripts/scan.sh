# Defines the steps of a scan of the work tree. Other scripts source this one.
#
# Sets $private to Foundry's folder in the git directory. A cached index is kept there, so only
# changed files are read. Each scan works on its own index, $GIT_INDEX_FILE, so scans can overlap.
# Starting a program costs as much as scanning a small repository, so this starts few.
# shellcheck disable=SC2034 # $tree and $complaints are results.

source ./find_git_dir.sh
private=$git_dir/foundry
[[ -d $private ]] || mkdir -p "$private"

# A sparse checkout caches no index, because only the real index knows which absent files are not
# deleted.
sparse=
if [[ -e $git_dir/info/sparse-checkout ]]; then
    sparse=$(git config --bool core.sparseCheckout) || true
    [[ $sparse != true ]] || rm -f "$private/index"
fi

# Every scan flushes its objects to the disk, because a later checkpoint reuses them unchecked.
flush=(-c core.fsync=loose-object -c core.fsyncMethod=batch)

# Status 1 means that git cannot add some file, which is tolerated. A higher status usually means
# that a file vanished while it was read, so `write` retries.
add() {
    complaints=$(exec git "${flush[@]}" add --all --sparse --ignore-errors 2>&1) || [ $? = 1 ] ||
        { printf '%s\n' "$complaints" >&2; false; }
}
write() { { add || add || add; } && tree=$(exec git "${flush[@]}" write-tree); }

# Succeeds if this index and the real one track the same ignored files. Only paths that one side
# lacks are checked, because checking all takes as long as writing the tree. The ./ keeps a leading
# colon from being read as pathspec magic.
agrees() {
    GIT_INDEX_FILE=$git_dir/index git diff-index --cached -z --name-only --line-prefix=./ \
        --diff-filter=ADU --ignore-submodules=none "$tree" |
        git check-ignore --no-index -z --stdin >/dev/null
    [[ ${PIPESTATUS[*]} == '0 1' ]]
}

# Git replaces an index and never edits one, so a hard link serves as a copy. Both keep the time of
# writing, by which git knows the files that may have changed since without showing it.
copy_index() { ln "$1" "$2" 2>/dev/null || cp -p "$1" "$2"; }

# Sets $tree to the id of the work tree, untracked files included, and $complaints to the errors of
# `git add`. The cached index is discarded if it fails `agrees`, or if garbage collection has
# removed objects that it names.
scan() {
    if ! {
        [[ -e $private/index ]] && copy_index "$private/index" "$GIT_INDEX_FILE" && write && agrees
    } 2>/dev/null; then
        write_anew 2>/dev/null || {
            # A batch drops an object that it cannot store, and does not name the file.
            flush=(-c core.fsync=loose-object)
            write_anew
        }
    fi
}
write_anew() {
    [[ ! -e $GIT_INDEX_FILE ]] || rm -f "$GIT_INDEX_FILE" || return
    [[ ! -e $git_dir/index ]] || cp -p "$git_dir/index" "$GIT_INDEX_FILE" || return
    write
}

# Succeeds if the scan's index should replace the cached one. Git writes none if nothing changed.
has_new_index() {
    [[ $sparse != true && -e $GIT_INDEX_FILE && ! $GIT_INDEX_FILE -ef $private/index ]]
}
# `mv` refuses if an overlapping scan has just cached another link to the same file.
cache_index() { mv -f "$1" "$private/index" 2>/dev/null || rm -f "$1"; }
