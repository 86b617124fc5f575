# Prints the id of the tree $1 without the NUL-terminated paths on standard input.

source ./read_tree.sh
git update-index -z --force-remove --stdin
git write-tree
