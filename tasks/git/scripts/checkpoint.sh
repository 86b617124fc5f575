# Keeps the work tree as the checkpoint named $1, and prints the tree's id.

source ./write_tree_only.sh
source ./keep_checkpoint.sh
