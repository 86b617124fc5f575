# Adds the objects of the snapshot in the folder $1 to a fresh clone. If the history is then
# complete, checks out the saved files and prints "whole".

for pack in "$1"/objects*.pack; do git index-pack --stdin <"$pack" >/dev/null; done
if [ -d "$1/lfs" ]; then mkdir -p .git/lfs/objects; cp -R "$1/lfs/." .git/lfs/objects; fi
if git rev-list --objects --quiet --stdin --not --remotes <"$1/tips" 2>/dev/null; then
    git read-tree --reset -u "$(cat "$1/tree")"
    echo whole
fi
