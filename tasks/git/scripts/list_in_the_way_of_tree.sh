# Prints the paths of the tree $1 that are occupied by ignored files.

source ./write_tree.sh
source ./list_in_the_way.sh
