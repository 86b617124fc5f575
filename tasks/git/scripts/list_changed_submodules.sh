# Reads NUL-terminated paths of submodules on standard input. Prints those that have uncommitted or
# unpushed work, or that cannot be read.

while IFS= read -rd '' path; do
    [ -e "./$path/.git" ] || continue
    work=$(cd "./$path" && git status --porcelain &&
        git rev-list -1 --all --not --remotes --tags &&
        git rev-list -1 HEAD --not --remotes --) || work=unknown
    [ -z "$work" ] || printf '%s\0' "$path"
done
