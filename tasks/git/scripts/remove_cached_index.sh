# Removes the index that scan.sh caches. No arguments.

source ./enter_git_dir.sh
rm -f foundry/index
