# Restores the refs, the index and any unfinished operation from the snapshot in the folder $1.

git for-each-ref --format='delete %(refname)' refs/heads | git update-ref --stdin
git update-ref --stdin <"$1/refs"
cp -R "$1/state/." .git
[ -e "$1/state/index" ] || git read-tree --reset HEAD 2>/dev/null || git read-tree --empty
git update-index -q --refresh >/dev/null || true
