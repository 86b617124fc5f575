# Restores the unpushed work in this script's folder. Run it in a clone of the repository. It takes
# no arguments: Foundry sets $branch on the first line of the copy that it hands out.

set -eu
here=$(cd "$(dirname "$0")" && pwd)
rescued=rescued/${branch:?}
if [ -d "$here/lfs" ]; then
    store=$(git rev-parse --git-common-dir)/lfs/objects
    mkdir -p "$store"
    cp -R "$here/lfs/." "$store"
fi
if [ -f "$here/commits.bundle" ]; then
    git fetch "$here/commits.bundle" "refs/foundry/rescue/*:refs/heads/$rescued/*"
fi
if git show-ref --quiet "refs/heads/$rescued/work-tree"; then
    git switch "$rescued/work-tree"
fi
