# Runs the command in $FOUNDRY_COMMAND and reports on it in ASCII, which any transport keeps intact:
#
#   piece stdout $'\nTEXT'    the start of a stream, quoted by bash. The first newline is not its own
#   record stdout $'\nTEXT'   the same, but a NUL follows the text
#   cut stdout                if not all of a stream could be kept
#   exit 0                    or `timeout`, which ends the report
#   stdout BASE64             the rest of each stream
#   stderr BASE64
#
# Starting a program costs more than most commands do, so builtins handle short output. Without
# bash 5 and glibc, all output goes through files, which needs only the bash 3.2 of macOS.

spool=$1 seconds=$2 kibibytes=$3 command=$FOUNDRY_COMMAND
unset FOUNDRY_COMMAND
trap '[[ ! -e $spool ]] || rm -rf "$spool"' EXIT

# `read` waits for a NUL, so this marker and a NUL are added to both streams when the command exits.
# The caller removes them.
marker=
if [[ ${BASH_VERSINFO[0]} -ge 5 && $OSTYPE == linux-gnu* ]]; then marker="<end ${spool##*-}>"; fi

# Reports the start of a stream. Each line is short enough to be written atomically.
report_start() {
    for ((count = 0, size = 0; count < 120 && size < 4800; count++, size += ${#text})); do
        if IFS= read -r -d '' -n 200 text && ((${#text} < 200)); then
            printf 'record %s %q\n' "$1" $'\n'"$text"
            # The marker can be split between two reads.
            if [[ $previous$text == *"$marker" ]]; then return; fi
        else
            printf 'piece %s %q\n' "$1" $'\n'"$text"
        fi
        previous=$text
    done
}

# Unlike `head`, `cat` holds nothing back while a background child keeps the pipe open.
keep() {
    export LC_ALL=C
    trap '' XFSZ PIPE
    if [[ $marker ]]; then report_start "$1" >&6; fi
    # The transport waits for every process that holds the report open.
    exec 6>&-
    if [[ $marker ]]; then IFS= read -r -d '' -n 1 first || return; fi
    # Once the wrapper has exited, nothing would read or remove the file.
    kill -0 $$ || exec cat >/dev/null 3>&-
    ulimit -f "$kibibytes"
    mkdir -p "$spool" && {
        if [[ $marker ]]; then printf %c "$first"; fi && cat
    } >>"$spool/$1" && return
    echo "cut $1" >&3
    exec cat >/dev/null 3>&-
}

descendants() {
    for child in $(pgrep -P "$1"); do
        echo "$child"
        descendants "$child"
    done
}

# Descriptor 3 carries the command's status, and closes once both of its streams have been kept.
# Descriptors 4 and 5 are those streams, and 6 is the report.
exec 6>&1
exec 3< <(
    exec 3>&1 >/dev/null 2>&1 </dev/null
    exec 4> >(keep stdout)
    exec 5> >(exec 4>&-; keep stderr)
    exec 6>&-
    set -m # for a process group of its own
    (eval "$command") >&4 2>&5 3>&- 4>&- 5>&- &
    echo "group $!" >&3
    set +m
    wait $!
    echo "exit $?" >&3
    if [[ $marker ]]; then
        printf '%s\0' "$marker" >&4
        printf '%s\0' "$marker" >&5
    fi
)
supervisor=$!

timeout=$seconds SECONDS=0
while read -r -t "$timeout" word value <&3; do
    case $word in
        group) group=$value ;;
        cut) echo "cut $value"; timeout=$((seconds > SECONDS ? seconds - SECONDS + 1 : 1)) ;;
        exit) echo "exit $value"; finished=1 ;;
    esac
    # Only a background child keeps the streams open for long after the command.
    if [[ $finished ]]; then timeout=2; fi
done

# shellcheck disable=SC2046,SC2086 # These are lists of process ids.
if [[ ! $finished ]]; then
    # TERM comes first, so that git removes its lock files.
    strays=$(descendants "$group")
    kill -TERM -- "-$group" $strays
    read -r -t 2 <&3
    # If the command cannot be killed, `keep` would hold the report open.
    kill -KILL -- "-$group" $strays $(pgrep -P "$supervisor")
    echo timeout
    exit
fi 2>/dev/null

for stream in stdout stderr; do
    printf '%s ' "$stream"
    if [[ -s $spool/$stream ]]; then base64 <"$spool/$stream" | tr -d '\n'; fi
    echo
done
