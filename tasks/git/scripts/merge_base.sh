# Does what fork_point.sh does, for the base branch named $1.

FOUNDRY_BASE=$1
source ./fork_point.sh
