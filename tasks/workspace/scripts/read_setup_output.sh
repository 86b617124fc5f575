# Prints up to $3 bytes of $1/output, starting at byte number $2.
tail -c "+$2" "$1/output" | head -c "$3"
