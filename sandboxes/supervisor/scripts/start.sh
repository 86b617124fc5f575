# Installs the supervisor in the folder $1 and starts it. The other arguments are its files: a name
# and a text, in turn. Prints "listening", or why it did not start.
set -eu
folder=$1
shift
# One that is only slow to answer must not get a twin, which would fight it for the services.
if pgrep -F "$folder/pid" foundry-super >/dev/null 2>&1; then echo listening && exit; fi
mkdir -p "$folder" "$HOME/.local/bin"
while (($#)); do
    # Another start may be reading these files.
    printf %s "$2" >"$folder/.$$" && mv -f "$folder/.$$" "$folder/$1"
    shift 2
done

set +e
source ../../acp/scripts/own_node.sh
set -e
[[ $node ]] || { echo "It has no Node.js." && exit; }
printf '#!/bin/bash\nNODE_OPTIONS= exec %q %q "$@"\n' "$node" "$folder/command.js" >"$folder/.$$"
chmod +x "$folder/.$$"
mv -f "$folder/.$$" "$HOME/.local/bin/foundry-services"

# `set -m` gives it a process group of its own, which outlasts this command.
said=$folder/said.$$
trap 'rm -f "$said"' EXIT
set -m
"$node" "$folder/main.js" >"$said" 2>&1 </dev/null &
while [[ ! -s $said ]] && kill -0 $! 2>/dev/null; do sleep 0.02; done
cat "$said"
