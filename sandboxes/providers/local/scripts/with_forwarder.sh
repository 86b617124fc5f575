# Runs the daemon beside the forwarder, in a sandbox that has a network of its own.
# Standard input is the socket on which Foundry calls. Arguments: the forwarder's source, its three
# other places, and then the daemon's command line.
# shellcheck shell=sh
exec 3<&0 </dev/null
source=$1 daemon=$2 port=$3 gateway=$4
shift 4
while [ -d "/proc/$$" ]; do
    /sandbox/node/bin/node -e "$source" -- while $$ 3 "$daemon" "$port" "$gateway"
    sleep 0.1
done &
exec "$@" 3<&-
