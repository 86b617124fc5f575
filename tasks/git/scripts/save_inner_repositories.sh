# Saves the inner repositories at the NUL-terminated paths on standard input into the folder $1. A
# submodule's git directory is outside its folder, so it is added separately.

tee "$1/inner" | while IFS= read -rd '' path; do
    printf './%s\0' "$path"
    [ -f "./$path/.git" ] || continue
    dir=$(git -C "./$path" rev-parse --absolute-git-dir) || continue
    [[ $dir != "$(pwd -P)"/* ]] || printf '.%s\0' "${dir#"$(pwd -P)"}"
done | tar -cf "$1/inner.tar" --null -T -
