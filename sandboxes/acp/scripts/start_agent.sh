# Runs the command in its arguments. A script for Node.js gets the sandbox's own.
# shellcheck shell=sh disable=SC3046,SC3051 # The sourced file is copied in.
read -r line <"$1"
[ "$line" = '#!/usr/bin/env node' ] || exec "$@"
source ./own_node.sh
exec "$node" "$@"
