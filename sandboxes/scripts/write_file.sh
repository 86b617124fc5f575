# shellcheck shell=sh
# Writes its input to the file $1, through the draft $2. Only the owner can read it.

umask 077
if [ -d "$1" ]; then echo "Is a directory" >&2; exit 1; fi
mkdir -p -- "$(dirname -- "$1")" && cat >"$2" && mv -f -- "$2" "$1" && exit
rm -f -- "$2"; exit 1
