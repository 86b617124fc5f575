# Undoes an unpushed temporary commit at the tip, which is recognized by its message $1. Also undoes
# a merge commit that was needed only because of such a commit. The files stay as they are.

is_temporary() {
    [ "$(git log -1 --format=%B "$1" --)" = "$message" ] &&
        [ "$(git rev-list -1 "$1" --not --remotes --)" ]
}
message=$1
read -r tip first second < <(git rev-list -1 --parents HEAD -- 2>/dev/null) || exit 0
if [ -z "$second" ] && is_temporary "$tip"; then
    if [ "$first" ]; then git update-ref HEAD "$first"; else git update-ref -d HEAD; fi
elif [ "$second" ] && is_temporary "$first" && git merge-base --is-ancestor "$first^" "$second" &&
    [ "$(git rev-list -1 "$tip" --not --remotes --)" ]
then
    git update-ref HEAD "$second"
fi 2>/dev/null
