# Removes lock files that are over two minutes old, which a killed git left behind. Ends in the git
# directory. No arguments.

source ./enter_git_dir.sh
find . -name objects -prune -o -name '*.lock' -type f -mmin +2 -exec rm -f {} + || true
