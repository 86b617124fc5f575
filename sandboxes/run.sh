# Runs the command in $FOUNDRY_COMMAND and reports on it in ASCII, which any transport keeps intact:
#
#   cut stdout       if not all of a stream could be kept
#   exit 0           or, with nothing after it, `timeout`
#   stdout BASE64
#   stderr BASE64
#
# It keeps to what the bash 3.2 of macOS has.

spool=$1 seconds=$2 kibibytes=$3 command=$FOUNDRY_COMMAND
unset FOUNDRY_COMMAND
mkdir -p "$spool" && : >"$spool/stdout" && : >"$spool/stderr" || exit
trap 'rm -rf "$spool"' EXIT

# Unlike `head`, `cat` holds nothing back while a background child keeps the pipe open.
keep() {
    trap '' XFSZ PIPE
    ulimit -f "$kibibytes"
    cat >>"$spool/$1" || {
        echo "cut $1" >&3
        exec cat >/dev/null 3>&-
    }
}

descendants() {
    for child in $(pgrep -P "$1"); do
        echo "$child"
        descendants "$child"
    done
}

# Descriptor 3 carries news of the command, and closes once both of its streams have been kept.
exec 3< <(
    exec 3>&1 >/dev/null 2>&1 </dev/null
    {
        {
            set -m # for a process group of its own
            (eval "$command") 2>&5 3>&- 4>&- 5>&- &
            echo "group $!" >&3
            set +m
            wait $!
            echo "exit $?" >&3
        } 5>&1 >&4 | keep stderr 4>&-
    } 4>&1 | keep stdout
)

patience=$seconds SECONDS=0
while read -r -t "$patience" word value <&3; do
    case $word in
        group) group=$value ;;
        cut) echo "cut $value"; patience=$((seconds > SECONDS ? seconds - SECONDS + 1 : 1)) ;;
        exit) echo "exit $value"; finished=1 ;;
    esac
    # Only a background child keeps the streams open for long after the command.
    if [[ $finished ]]; then patience=2; fi
done

if [[ ! $finished ]]; then
    # TERM comes first, so that git removes its lock files.
    strays=$(descendants "$group")
    kill -TERM -- "-$group" $strays
    read -r -t 2 <&3
    kill -KILL -- "-$group" $strays
    echo timeout
    exit
fi 2>/dev/null

for stream in stdout stderr; do
    printf '%s ' "$stream"
    if [[ -s $spool/$stream ]]; then base64 <"$spool/$stream" | tr -d '\n'; fi
    echo
done
