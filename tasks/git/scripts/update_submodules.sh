# Checks out the pinned commit of each submodule whose NUL-terminated path is on standard input, and
# runs the command $1 in it. Prints the submodules that failed.
#
# A failed submodule is marked as unchanged, or the next commit would record its old commit again.

while IFS= read -rd '' path; do
    if git --literal-pathspecs submodule update --init --recursive -- "$path" </dev/null >&2; then
        (cd "./$path" && eval "$1") || true
    else
        git update-index --assume-unchanged -- "$path" || true
        printf '%s\0' "$path"
    fi
done
