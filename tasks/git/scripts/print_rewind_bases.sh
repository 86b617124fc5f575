# Prints the fork point that was recorded for the checkpoint's tree $1, and the fork point after the
# rewind. $2 is the commit of the merge that will be open then, or empty.

tree=$1 open=$2
source ./fork_point.sh
# shellcheck disable=SC2086 # An empty id must be no argument.
now=$(fork_point $head $open)
echo "$(git rev-parse --quiet --verify "refs/foundry/bases/$tree" || echo "$now") $now"
