# Runs one script after another. A request is the script's length in bytes, a newline and the script.
# A NUL follows the output of each.

# Counts bytes, not characters. It is not exported, so scripts keep their locale.
LC_ALL=C
while read -r length && read -r -N "$length" script; do
    # The substitution waits for every writer, so none can add to the output of the next script.
    printf '%s\0' "$(eval "$script" </dev/null)"
done
