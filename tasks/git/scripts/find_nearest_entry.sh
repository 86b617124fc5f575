# Reads a NUL-terminated path on standard input. Prints its entry in the tree $1, or else the entry
# of the nearest folder or file above it.

IFS= read -rd '' path
entry() { git --literal-pathspecs ls-tree -z "$1" -- "$path"; }
until [[ $(entry "$1" | wc -c) -gt 0 || $path != */* ]]; do path=${path%/*}; done
entry "$1"
