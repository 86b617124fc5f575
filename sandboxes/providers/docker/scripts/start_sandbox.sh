# shellcheck shell=sh
# Prepares a sandbox and starts its forwarder. The daemon's command line follows this script.
# FOUNDRY_FORWARDER is the forwarder's source and FOUNDRY_PLACES its arguments. A sandbox with a
# network of its own also has FOUNDRY_LIFELINE. FOUNDRY_SUDO_KEEPS names variables.
find /tmp -mindepth 1 -delete 2>/dev/null
# The image's own Node.js, and not one that the agent has installed in its home.
node=$(PATH=/usr/local/bin:/usr/bin:$PATH command -v node)
if [ -n "$FOUNDRY_LIFELINE" ]; then
    [ -n "$node" ] || { echo "Its image has no Node.js." && exit 1; }
    [ -p "$FOUNDRY_LIFELINE" ] || mkfifo "$FOUNDRY_LIFELINE"
fi
if [ -n "$FOUNDRY_SUDO_KEEPS" ]; then
    # This holds no address, so it does no harm under another network or in a template.
    echo "Defaults env_keep += \"$FOUNDRY_SUDO_KEEPS\"" |
        sudo -n install -m 440 /dev/stdin /etc/sudoers.d/foundry-proxy 2>/dev/null
fi
while [ -n "$node" ]; do
    # shellcheck disable=SC2086
    "$node" -e "$FOUNDRY_FORWARDER" -- $FOUNDRY_PLACES
    sleep 0.1
done 9<>"${FOUNDRY_LIFELINE:-/dev/null}" >/dev/null 2>&1 &
unset FOUNDRY_START FOUNDRY_FORWARDER FOUNDRY_PLACES FOUNDRY_LIFELINE FOUNDRY_SUDO_KEEPS
