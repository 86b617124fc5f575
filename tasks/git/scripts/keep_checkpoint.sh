# Keeps $tree as the checkpoint named $1, and prints $tree. Source it after write_tree.sh.
#
# The ref's name includes the tree, so a retry never drops an earlier result. The fork point and any
# open merge are recorded too, so that a rewind can tell the task's work from other people's.
# shellcheck disable=SC2154 # write_tree.sh sets $tree.

git update-ref "refs/foundry/checkpoints/$1-$tree" "$tree"
source ./fork_point.sh
git update-ref "refs/foundry/bases/$tree" "$old"
if open=$(commit MERGE_HEAD); then git update-ref "refs/foundry/merging/$tree" "$open"; fi
echo "$tree"
