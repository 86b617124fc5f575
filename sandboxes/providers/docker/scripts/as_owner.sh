# shellcheck shell=sh
# Runs a command as the owner of a folder. $0 is the folder, and the arguments are the command.
exec setpriv --reuid "$(stat -c %u "$0")" --regid "$(stat -c %g "$0")" --clear-groups \
    --securebits +no_setuid_fixup --inh-caps -all,+dac_override --ambient-caps +dac_override \
    --bounding-set -all,+dac_override -- "$@"
