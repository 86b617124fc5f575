# Ends an agent and every command that it started, and removes its journal.
# Arguments: the folder of the process, and the launcher's folder relative to the home folder.
# shellcheck shell=sh
node "$HOME/$2/processes.js" "$1"
rm -rf "$1"
