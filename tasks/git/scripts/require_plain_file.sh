# Reads a NUL-terminated path on standard input into $path, and exits silently unless that is a
# regular file. Other scripts source this one.
#
# The path is not an argument because an argument cannot hold bytes that are not UTF-8. A link in
# any part of the path is refused because it could lead out of the work tree or into .git.

IFS= read -rd '' path
above=$path
until [[ -L ./$above || $above != */* ]]; do above=${above%/*}; done
[[ ! -L ./$above && -f ./$path ]] || exit 0
