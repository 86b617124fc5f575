# Keeps $tree as the checkpoint named $1, and prints $tree. Source it after write_tree.sh or
# write_tree_only.sh.
#
# The ref's name includes the tree, so a retry never drops an earlier result. The fork point and any
# open merge are recorded too, so that a rewind can tell the task's work from other people's.
# shellcheck disable=SC2154 # The scan sets $tree and $git_dir.

source ./fork_point.sh
updates="update refs/foundry/checkpoints/$1-$tree $tree"$'\n'"update refs/foundry/bases/$tree $old"
[[ ! $merging ]] || updates+=$'\n'"update refs/foundry/merging/$tree $merging"
# Checkpoints of one tree share a ref, so one that overlaps this one may hold its lock.
git -c core.fsync=reference -c core.logAllRefUpdates=false -c core.filesRefLockTimeout=5000 \
    update-ref --stdin <<<"$updates"
# Git flushes a ref's content but not its name. The folder is missing if refs are kept in a table.
sync "$git_dir/refs/foundry/checkpoints" 2>/dev/null || true
echo "$tree"
