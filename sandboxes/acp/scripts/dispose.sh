# Ends an agent and every command that it started, and removes its journal.
# Arguments: the folder of the process, and the launcher's folder relative to the home folder.
# shellcheck shell=sh disable=SC3046,SC3051 # The sourced file is copied in.
source ./own_node.sh
"$node" "$HOME/$2/processes.js" "$1"
rm -rf "$1"
