# shellcheck shell=sh
# Runs the forwarder for as long as the sandbox holds a named pipe open.
# Arguments: that pipe, the forwarder's source, and its two places.
{
    until [ -p "$1" ]; do sleep 0.1; done
    head -c 1 "$1" >/dev/null
    kill $$
} &
exec node -e "$2" -- "$3" "$4"
