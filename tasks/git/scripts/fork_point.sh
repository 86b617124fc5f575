# Finds the fork point, which is where the task's own work starts. Other scripts source this one.
#
# Reads $FOUNDRY_BASE, $FOUNDRY_BASE_COMMIT and $FOUNDRY_BASE_TIP (see `Base`). The sandbox's own
# refs are used only where those are empty. Sets $base (the base branch's commit), $head (empty
# before the first commit) and $old (the fork point: a commit, or the empty tree).
#
# The fork point is the latest commit of the base branch that HEAD contains, unless the stored
# commit is later. The stored commit is later after a squash merge or a rewrite of the base.

commit() { git rev-parse --quiet --verify "$1^{commit}"; }
fork_point() {
    local found
    found=$(git merge-base "$base" "$@" 2>/dev/null) || true
    if [[ $stored && $stored != "$found" ]] && git merge-base --is-ancestor "$stored" "$head" &&
        ! git merge-base --is-ancestor "$stored" "$found"
    then found=$stored
    fi 2>/dev/null
    echo "${found:-$(git hash-object -w -t tree /dev/null)}"
}
head=$(commit HEAD) || true
stored=${FOUNDRY_BASE_COMMIT:-}
base=$({ [[ ${FOUNDRY_BASE_TIP:-} ]] && commit "$FOUNDRY_BASE_TIP"; } ||
    commit "refs/remotes/origin/${FOUNDRY_BASE:-$(git config foundry.base)}" ||
    commit refs/foundry/base) || true
# shellcheck disable=SC2034,SC2046,SC2086 # $old is the result. An empty id must be no argument.
old=$(fork_point $head $(commit MERGE_HEAD))
