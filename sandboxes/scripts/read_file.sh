# shellcheck shell=sh
# Prints one piece of the file $1. Pieces have $2 bytes, and $3 of them are skipped.

if [ ! -f "$1" ]; then echo "No such file" >&2; exit 1; fi
exec dd if="$1" bs="$2" skip="$3" count=1
