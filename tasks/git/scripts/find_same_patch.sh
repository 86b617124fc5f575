# Reads commits on standard input, and prints those whose patch equals the diff from $1 to $2.

patch() { git diff-tree -p -U0 --binary "$@" | git patch-id --stable; }
wanted=$(patch "$1" "$2" -- </dev/null)
patch --stdin --root | awk -v id="${wanted%% *}" '$1 == id { print $2 }'
