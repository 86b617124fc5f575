# Prints up to a megabyte of an agent's journal.
# Arguments: the folder of the process, and the number of the first line to print.
# shellcheck shell=sh
tail -n "+$2" "$1/journal" | head -c 1000000
