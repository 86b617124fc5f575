# Saves all that a fresh clone lacks into the folder $1. Prints the saved tips if there is a Git LFS
# store, then "/" and the unreadable paths.
#
# The pack depends only on the base branch, because a pushed branch may be deleted after its merge.
# shellcheck disable=SC2164,SC2103 # Bash runs this with -e, and a subshell would cost a process.

to=$1 dir=$(git rev-parse --absolute-git-dir)
source ./fork_point.sh
# A later clone will have the base branch's commits. After a squash, the fork point is not among
# them.
shared=$(git merge-base "$base" "$head" 2>/dev/null || git hash-object -w -t tree /dev/null)
mkdir -p "$to/state"
tree=$(
    source ./write_tree.sh
    source ./list_unreadable.sh
    echo "$tree"
)
echo "$tree" >"$to/tree"
git diff-tree -r -z --raw "$old" "$tree" -- >"$to/changes"
git for-each-ref --format='update %(refname) %(objectname)' \
    refs/{heads,stash,notes} refs/foundry/{checkpoints,bases,merging,unjoined} >"$to/refs"

cd "$dir"
for name in {,MERGE_,ORIG_,REBASE_,REVERT_,CHERRY_PICK_}HEAD MERGE_{MSG,MODE,AUTOSTASH} \
    AUTO_MERGE rebase-{merge,apply} sequencer logs/refs/stash info/exclude; do
    [ -e "$name" ] || continue
    mkdir -p "$to/state/$(dirname "$name")"
    cp -R "$name" "$to/state/$name"
done
cd - >/dev/null
git diff-index --cached --quiet HEAD -- 2>/dev/null || [ ! -e "$dir/index" ] ||
    cp "$dir/index" "$to/state"

{
    # shellcheck disable=SC2086 # An empty $head must print no line.
    printf '%s\n' $tree $head
    cut -d' ' -f3 "$to/refs"
    cat "$to"/state/{*_HEAD,*_MERGE,MERGE_AUTOSTASH,rebase-*/{orig-head,onto,autostash}} ||
        true
    cut -d' ' -f2 "$to/state/logs/refs/stash" || true
} 2>/dev/null | git cat-file --batch-check='%(objectname)' | awk 'NF == 1' | sort -u >"$to/tips"
{
    cat "$to/tips"
    [ -z "$base" ] || printf '^%s\n' "$base" "$base^{tree}" "$shared^{tree}"
} | git pack-objects --quiet --revs --indexed-objects --stdout >"$to/objects.pack"
[ ! -d "$dir/lfs/objects" ] || cat "$to/tips"
printf /
head -c 100000 "$to/unreadable"
