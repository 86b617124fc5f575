# Finds the fork point, which is where the task's own work starts. Other scripts source this one.
#
# Reads $FOUNDRY_BASE, $FOUNDRY_BASE_COMMIT and $FOUNDRY_BASE_TIP (see `Base`). The sandbox's own
# refs are used only where those are empty. Sets $base (the base branch's commit), $head (empty
# before the first commit), $merging (the commit of an open merge) and $old (the fork point: a
# commit, or the empty tree). $fetched_base and $agents_base are the base branch's commit as Foundry
# and as the agent last fetched it.
#
# The fork point is the latest commit of the base branch that HEAD contains, unless the stored
# commit is later. The stored commit is later after a squash merge or a rewrite of the base.

commit() { git rev-parse --quiet --verify "$1^{commit}"; }
# Sets $forked_at to the fork point of the commits that are given.
find_fork_point() {
    if [[ $* == "$base" ]]; then
        forked_at=$base
    else
        forked_at=$(exec git merge-base "$base" "$@" 2>/dev/null) || true
    fi
    if [[ $stored && $stored != "$forked_at" ]] &&
        git merge-base --is-ancestor "$stored" "$head" &&
        ! git merge-base --is-ancestor "$stored" "$forked_at"
    then forked_at=$stored
    fi 2>/dev/null
    [[ $forked_at ]] || forked_at=$(git hash-object -w -t tree /dev/null) || true
}
fork_point() {
    find_fork_point "$@"
    echo "$forked_at"
}
# Reads an answer of `git cat-file` into the variable $1. A name that git lacks gives "".
read_commit() {
    local id missing
    read -r id missing || true
    [[ ! $missing ]] || id=
    printf -v "$1" %s "$id"
}

stored=${FOUNDRY_BASE_COMMIT:-} head='' merging='' base='' fetched_base='' agents_base=''
base_name=${FOUNDRY_BASE:-$(git config foundry.base || true)}
printf -v wanted '%s^{commit}\n' HEAD MERGE_HEAD "${FOUNDRY_BASE_TIP:-refs/}" refs/foundry/base \
    "refs/remotes/origin/$base_name"
answers=$(exec git cat-file --batch-check='%(objectname)' <<<"${wanted%?}") || true
for each in head merging base fetched_base agents_base; do read_commit $each; done <<<"$answers"
base=${base:-${agents_base:-$fetched_base}}
# shellcheck disable=SC2086 # An empty id must be no argument.
find_fork_point $head $merging
# shellcheck disable=SC2034 # $old is the result.
old=$forked_at
