# Links an agent's executable into PATH, and writes files into the home folder.
# Arguments: the agent's name, its tool folder, a glob for its executable in that folder, and then
# a path and the content for each file. Any output is an error message.
# shellcheck shell=sh
exec 2>&1
name=$1 tool=$2 pattern=$3
shift 3
cd "$tool" 2>/dev/null || { printf "it is not installed in the sandbox"; exit; }
set -e
mkdir -p "$HOME/.local/bin"
for program in $pattern; do
    # shellcheck disable=SC3013 # dash, bash and BusyBox all have -ef
    [ "$HOME/.local/bin/$name" -ef "$program" ] || ln -sf "$tool/$program" "$HOME/.local/bin/$name"
    break
done
cd "$HOME"
created=
while [ $# -gt 0 ]; do
    [ -d "${1%/*}" ] || mkdir -p "${1%/*}"
    if [ -e "$1" ] || [ -L "$1" ]; then
        # Another session's agent may be reading it, so it is replaced in one step.
        printf %s "$2" >"$1.$$"
        chmod 700 "$1.$$"
        mv -f "$1.$$" "$1"
    else
        printf %s "$2" >"$1"
        created="$created $1"
    fi
    shift 2
done
# shellcheck disable=SC2086 # The paths are Foundry's own, and have no spaces.
[ -z "$created" ] || chmod 700 $created
