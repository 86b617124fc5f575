# Saves the inner repositories at the NUL-terminated paths on standard input into the folder $1. A
# submodule's git directory is outside its folder, so it is added separately.

to=$1
source ./open_notes.sh
source ./pack_files.sh
mkdir -p "$note" "$work"
tee "$to/inner" | while IFS= read -rd '' path; do
    printf './%s\0' "$path"
    [ -f "./$path/.git" ] || continue
    inner_dir=$(git -C "./$path" rev-parse --absolute-git-dir) || continue
    [[ $inner_dir != "$(pwd -P)"/* ]] || printf '.%s\0' "${inner_dir#"$(pwd -P)"}"
done >"$to/inner.roots"
list_files inner
pack_files inner
