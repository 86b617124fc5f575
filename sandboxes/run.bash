# Runs the command in $FOUNDRY_COMMAND and reports on it in ASCII, which any transport keeps intact:
#
#   cut stdout       if not all of a stream could be kept
#   exit 0           or, with nothing after it, `timeout`
#   stdout BASE64
#   stderr BASE64
#
# It must work in the bash 3.2 of macOS.

spool=$1 seconds=$2 kibibytes=$3 command=$FOUNDRY_COMMAND
unset FOUNDRY_COMMAND
mkdir -p "$spool" && : >"$spool/stdout" && : >"$spool/stderr" || exit
trap 'rm -rf "$spool"' EXIT

# Unlike `head`, `cat` holds nothing back while a background child keeps the pipe open.
keep() {
    trap '' XFSZ
    ulimit -f "$kibibytes"
    cat >>"$spool/$1" || {
        echo "cut $1" >&3
        exec cat >/dev/null 3>&-
    }
}

job() {
    {
        {
            (eval "$command") 2>&5 3>&- 4>&- 5>&-
            echo "exit $?" >&3
        } 5>&1 >&4 | keep stderr 4>&-
    } 4>&1 | keep stdout
}

descendants() {
    for child in $(pgrep -P "$1"); do
        echo "$child"
        descendants "$child"
    done
}

# Job control gives the job a process group of its own.
exec 3< <(
    exec 3>&1 >/dev/null 2>&1 </dev/null
    set -m
    { set +m; job; } &
    echo "group $!" >&3
)

while read -r -t "$seconds" word value <&3; do
    case $word in
        group) group=$value ;;
        exit) echo "exit $value"; finished=1 seconds=2 ;;
        cut) echo "cut $value" ;;
    esac
done

if [[ ! $finished ]]; then
    # TERM comes first, so that git removes its lock files.
    strays=$(descendants "$group")
    kill -TERM -- "-$group" $strays
    for _ in 1 2 3 4 5 6 7 8 9 10; do
        kill -0 -- "-$group" $strays && sleep 0.1
    done
    kill -KILL -- "-$group" $strays
    echo timeout
    exit
fi 2>/dev/null

for stream in stdout stderr; do
    printf '%s ' "$stream"
    if [[ -s $spool/$stream ]]; then base64 <"$spool/$stream" | tr -d '\n'; fi
    echo
done
