# Installs a package with npm. Arguments: its name, and the seconds to wait for an answer.
exec 2>&1
cd "$(mktemp -d)" || exit
options=(--no-audit --no-fund --no-update-notifier --fetch-retries=0 "--fetch-timeout=${2}000")
npm install --prefix . --ignore-scripts --loglevel=http "${options[@]}" "$1" || exit
[[ -n $COREPACK_INTEGRITY_KEYS || -n $(npm view "${options[@]}" "$1" dist.signatures) ]] &&
    echo "It is signed, or need not be."
exit 0
