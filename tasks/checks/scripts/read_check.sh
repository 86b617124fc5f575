# Reports on the check in the folder $1. Prints its state and the size of its output on one line,
# and then the last $3 bytes of the output, unless the size is still $2.
#
# The state is the result, or `running`, or `gone` if the sandbox has been restarted since.

state=gone size=0
# The watcher writes the result before it exits, so it is asked first.
if [[ -s $1/watcher ]] && kill -0 "$(<"$1/watcher")"; then state=running; fi
if [[ -s $1/result ]]; then state=$(<"$1/result"); fi
if [[ -f $1/output ]]; then size=$(($(wc -c <"$1/output"))); fi
echo "$state $size"
if [[ $size != "$2" ]]; then tail -c "+$((size > $3 ? size - $3 + 1 : 1))" "$1/output"; fi
