# Writes the work tree as a git tree, and prints the tree's id. No arguments.

source ./write_tree_only.sh
echo "$tree"
