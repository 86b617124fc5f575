# Creates a ref under refs/foundry/rescue for the work tree, each branch and each stash, and prints
# their commits. The NUL-terminated paths on standard input are left out of the work tree's commit.
# Nothing else changes, so this also works during a conflict.

source ./fork_point.sh
source ./write_tree.sh

rescue=refs/foundry/rescue
stashes() {
    git log --walk-reflogs --format=%H refs/stash -- 2>/dev/null || true
    cat "$private"/../{MERGE_AUTOSTASH,rebase-*/autostash} 2>/dev/null || true
}
git for-each-ref --format='delete %(refname)' $rescue | git update-ref --stdin
git update-index -z --force-remove --stdin
tree=$(git write-tree)
work=$head
if [ "$tree" != "$(git rev-parse "${head:-$old}^{tree}")" ]; then
    work=$(git commit-tree ${head:+-p $head} -m 'Uncommitted work' "$tree")
fi
{
    [ -z "$work" ] || echo "create $rescue/work-tree $work"
    git for-each-ref --format="create $rescue/branches/%(refname:lstrip=2) %(objectname)" refs/heads
    stashes | awk -v to=$rescue '{ print "create " to "/stash-" NR - 1, $1 }'
} | git update-ref --stdin
git for-each-ref --format='%(objectname)' $rescue
