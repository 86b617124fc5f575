# shellcheck shell=sh
# For the daemon, and again for each login shell, which replaces PATH.
[ ! -f /usr/local/lib/node_modules/corepack/dist/corepack.js ] || PATH=/sandbox/bin:$PATH
