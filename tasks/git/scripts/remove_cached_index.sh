# Removes the index that write_tree.sh caches. No arguments.

source ./enter_git_dir.sh
rm -f foundry/index
