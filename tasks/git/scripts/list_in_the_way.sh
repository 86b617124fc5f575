# Prints the paths of the tree $1 that are occupied on disk by something that is not in the index.

listing() { git --literal-pathspecs ls-files "$@" | head -c 1; }
is_taken() {
    above='' rest=$path
    while [[ $rest == */* ]]; do
        above+=${rest%%/*} rest=${rest#*/}
        if [[ -L ./$above || -f ./$above ]]; then [[ ! $(listing -- "$above") ]]; return; fi
        above+=/
    done
    if [[ -L ./$path ]]; then
        [[ $status == D ]]
    elif [[ -d ./$path ]]; then
        [[ $mode != :160000 && $(listing --others -- "$path"; find "./$path" -name .git) ]]
    else
        if [[ $status == D && -f ./$path ]]; then files+=("$path") blobs+=("$blob"); fi
        false
    fi
}
git diff-index --cached -z --diff-filter=DT "$1" -- | {
    files=() blobs=() at=0
    while read -rd '' mode _ blob _ status && IFS= read -rd '' path; do
        if is_taken; then printf '%s\0' "$path"; fi
    done
    # A regular file counts only if its content differs. There may be thousands, so they are hashed
    # in one batch.
    ((${#files[@]})) || exit 0
    printf '%s\0' "${files[@]}" | xargs -0 git hash-object -- | while read -r found; do
        [[ $found == "${blobs[at]}" ]] || printf '%s\0' "${files[at]}"
        at=$((at + 1))
    done
}
