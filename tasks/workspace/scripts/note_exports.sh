# Writes its own variables to the file $2 beside this script, each as NAME=value and a NUL.
# It does so only if the process $1 started it, since what a subshell exports does not last.
[[ $PPID == "$1" ]] || exit 0
umask 077
for FOUNDRY_NAME in $(compgen -e); do
    printf '%s=%s\0' "$FOUNDRY_NAME" "${!FOUNDRY_NAME}"
done >"${0%/*}/$2"
