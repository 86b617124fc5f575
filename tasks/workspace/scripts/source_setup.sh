# Runs the setup script $0 in this shell, and has note_exports.sh record its variables as it ends.
# The script may replace the EXIT trap, so `exit` and `exec` record them too. Errors go nowhere, to
# keep this out of the output of `set -x`.
# shellcheck shell=sh disable=SC1090,SC2142,SC3044
foundry_note() { "$FOUNDRY_BASH" -p "$FOUNDRY_NOTE" "$$" after || :; }
foundry_exit() {
    { set -- "${1-$?}" && foundry_note; } 2>/dev/null
    exit "$1"
}
[ -z "${BASH_VERSION-}" ] || shopt -s expand_aliases
alias exit=foundry_exit
# A function would swallow the redirections of `exec >log`. This expands to no word.
alias exec='exec $({ \exec "$FOUNDRY_BASH" -p "$FOUNDRY_NOTE" "$$" after; } 2>/dev/null)'
trap '{ foundry_note; } 2>/dev/null' EXIT
. "$0"
{ foundry_exit; } 2>/dev/null
