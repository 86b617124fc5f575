# Starts $1/command in the background, for at most $2 seconds and $3 KiB of output, and returns.
# It needs no process of Foundry's from then on. It writes to the folder $1:
#
#   output    what the command printed
#   result    its exit code or `timeout`, once it and all that it started have ended
#   watcher   the process that will write the result

source ./processes.sh

# Prints the script so that it ends at the first line that fails. `bash -e` alone goes on after
# `false && true` or `! true`, which would pass a check that failed. Lines keep their numbers.
# A block counts as one line: inside it, `a && b` is often a condition, and bash's rules hold.
line_by_line() {
    local line statement=''
    while IFS= read -r line; do
        # shellcheck disable=SC2016 # The check's own bash expands it.
        if [[ ! $statement ]]; then printf '(exit $?); '; fi
        printf '%s\n' "$line"
        statement+=$line$'\n'
        # Bash complains of a statement that is not complete yet, here-documents included.
        if [[ $line != *\\ && ! $(bash --norc -n 2>&1 <<<"$statement") ]]; then statement=''; fi
    done
}

supervise() {
    exec 3> >(
        ulimit -f "$3"
        exec cat >"$1/output"
    )
    local keeper=$! command timer code
    set -m # for a process group each
    FOUNDRY_CHECK=$1 bash --norc -e -o pipefail "$1/check" >&3 2>&3 3>&- &
    echo "$((command = $!))" >"$1/group"
    exec 3>&-
    (sleep "$2" && : >"$1/late" && end_processes "$1") &
    timer=$!
    set +m
    wait "$command"
    code=$?
    kill -KILL -- "-$timer"
    end_processes "$1"
    # The last of the output may still be in the pipe.
    for _ in {1..40}; do
        kill -0 "$keeper" || break
        sleep 0.05
    done
    if [[ -e $1/late ]]; then code=timeout; fi
    echo "$code" >"$1/ending" && mv "$1/ending" "$1/result"
}

line_by_line <"$1/command" >"$1/check" && : >"$1/output" || exit
set -m
supervise "$@" </dev/null >/dev/null 2>&1 &
echo $! >"$1/watcher"
