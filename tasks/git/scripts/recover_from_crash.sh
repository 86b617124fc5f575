# Clears up after a git command or a run of hooks that was killed. No arguments.

source ./clear_stale_locks.sh
source ./return_from_hooks.sh
