# Prints the paths of the inner repositories that the snapshot in the folder $1 holds, if any.

cat "$1/inner" 2>/dev/null || true
