# Reads a NUL-terminated path on standard input. Prints "+" and the file's first $1 bytes, or
# nothing unless it is a regular file.

source ./require_plain_file.sh
printf +
head -c "$1" "./$path"
