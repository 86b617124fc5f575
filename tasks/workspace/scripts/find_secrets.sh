# Prints the files that changed after the file $1 and contain any line of the standard input.
# The other arguments are the folders to search.
since=$1 sought=$(cat)
shift
export LC_ALL=C
# shellcheck disable=SC2016 # The bash that find starts expands these.
search='grep -alFf <(printf "%s\n" "$SOUGHT") -- "$@"; [ $? -lt 2 ]'
SOUGHT=$sought find "$@" -xdev -type f -cnewer "$since" -exec bash --norc -c "$search" search {} +
