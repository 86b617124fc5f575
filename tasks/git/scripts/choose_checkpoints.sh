# Writes the refs to save to $to/refs, and prints "left-out TREE" for each other checkpoint.
# save_snapshot.sh sources this.
#
# History is what only checkpoints hold. A whole save keeps the wanted checkpoints, newest first,
# whose history fits in $history_limit bytes. The checkpoint of the present files is always kept.
# shellcheck disable=SC2154 # save_snapshot.sh sets the variables.

# Prints the first wanted tree that takes the history over the limit. Git lists each tree, and then
# those of its objects that no earlier tree has.
first_too_large() {
    { cat "$work/wanted"; sed 's/^/^/' "$note/present"; exclude_cloned; } |
        git rev-list --objects --ignore-missing --stdin >"$work/objects" || return
    measure_objects "$work/objects" | awk -v limit="$history_limit" '
        !listing { wanted[$1]; next }
        $1 in wanted { tree = $1 }
        (sum += $2) > limit && !found++ { print tree }
    ' "$work/wanted" listing=1 -
}

if [ -z "$history_limit" ]; then
    cp "$work/refs" "$to/refs"
else
    # Each pass reads the whole history. So after 20, all older checkpoints are left out as well.
    passes=0
    while [[ ! -d $last && -s $work/wanted ]]; do
        large=$(first_too_large)
        [ "$large" ] || break
        if ((++passes < 20)); then lines=/$large/; else lines="/$large/,\$"; fi
        sed "${lines}d" "$work/wanted" >"$work/fitting"
        mv "$work/fitting" "$work/wanted"
    done
    # Many turns can share a tree, and one ref is enough to keep it.
    awk -v present="$tree" -v refs="$to/refs" '
        BEGIN { wanted[present]; printf "" >refs }
        !listing { wanted[$1]; next }
        $2 ~ /^refs\/foundry\/checkpoints\// {
            if (seen[$3]++) next
            if ($3 in wanted) print "update refs/foundry/checkpoints/saved-" $3, $3 >refs
            else print "left-out", $3
            next
        }
        $2 ~ /^refs\/foundry\/(bases|merging)\// && split($2, name, "/") && !(name[4] in wanted) {
            next
        }
        { print >refs }
    ' "$work/wanted" listing=1 "$work/refs"
    sort -o "$to/refs" "$to/refs"
fi
