# Prints the fork point's commit, or nothing if the task began in an empty repository. No arguments.

source ./fork_point.sh
commit "$old" 2>/dev/null || true
