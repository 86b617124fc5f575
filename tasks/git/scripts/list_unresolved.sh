# Reads NUL-terminated paths that conflicted on standard input, and prints those still unresolved.
#
# Removing the markers resolves a conflict. Where git could write no markers (a deletion, a binary
# file, a link), the file must be changed or staged, or one side would be dropped unnoticed.

source ./has_markers.sh

is_untouched() {
    ours=$(git rev-parse --quiet --verify ":2:$1") || true
    theirs=$(git rev-parse --quiet --verify ":3:$1") || true
    [[ $ours$theirs && ( -e ./$1 || -L ./$1 ) ]] || return 1
    [[ -f ./$1 && ! -L ./$1 ]] || return 0
    if [[ $ours && $theirs && $(git diff --numstat "$ours" "$theirs" --) != -* ]]; then
        [[ $(git check-attr merge -- "$1") =~ (unset|binary)$ ]] || return 1
    fi
    [[ "$ours $theirs" == *$(git hash-object -- "$1")* ]]
}
while IFS= read -rd '' path; do
    if has_markers "$path" || is_untouched "$path"; then printf '%s\0' "$path"; fi
done
