# Defines `end_processes`, which ends all that the check in the folder $1 has started. Other scripts
# source this one.

# A daemon leaves its process group, but keeps its variables.
marked() {
    grep -lszxF "FOUNDRY_CHECK=$1" /proc/[0-9]*/environ | cut -d / -f 3
}

# shellcheck disable=SC2046,SC2086 # These are lists of process ids.
end_processes() {
    local group='' left
    if [[ -s $1/group ]]; then group=-$(<"$1/group"); fi
    kill -TERM -- $group $(marked "$1")
    for _ in {1..20}; do
        left=$(marked "$1")
        if [[ ! $left ]] && ! { [[ $group ]] && kill -0 -- $group; }; then break; fi
        sleep 0.1
    done
    kill -KILL -- $group $(marked "$1")
    # The number may soon be another group's.
    rm -f "$1/group"
} 2>/dev/null
