# shellcheck shell=sh
# Prints up to $2 bytes of the file $1, a path in the work tree.
# Fails if that is not a regular file, or if a symbolic link leads out of the work tree.
real=$(realpath "./$1") && [ -f "$real" ] || exit 1
case $real in "$(pwd -P)"/*) head -c "$2" "$real" ;; *) exit 1 ;; esac
