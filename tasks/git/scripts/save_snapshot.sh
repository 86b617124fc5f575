# Saves what a fresh clone lacks into the folder $1: everything, or what changed since the last save.
#
# $2 is the id of the last save's note (see open_notes.sh). $3 is the most bytes of history, and
# standard input then has the trees of the checkpoints to keep, newest first. Without $3, all are
# kept. If there are more than $4 bytes to save, this prints "large" and saves nothing.
#
# Prints "whole" or "part", "left-out TREE" for each checkpoint that is not saved, and "range
# REVISION" for the new objects if there is a Git LFS store. Then "/" and the unreadable paths.
#
# The pack depends only on the base branch, because a pushed branch may be deleted after its merge.
# shellcheck disable=SC2164,SC2103 # Bash runs this with -e, and a subshell would cost a process.

to=$1 history_limit=${3:-} size_limit=${4:-} dir=$(git rev-parse --absolute-git-dir)
[ $# = 1 ] || rm -rf "$to"
source ./fork_point.sh
source ./open_notes.sh
source ./measure_objects.sh
start_note "${2:-}"
mkdir -p "$to/state" "$note" "$work"
[ -z "$history_limit" ] || cat >"$work/wanted"

# Earlier parts leave out what their base had, and a rewritten base may no longer have that.
if [ -d "$last" ] && read -r last_base <"$last/base" && [ "$last_base" != "$base" ]; then
    git merge-base --is-ancestor "$last_base" "$base" 2>/dev/null || rm "$last"
fi
echo "$base" >"$note/base"

tree=$(
    source ./write_tree.sh
    source ./list_unreadable.sh
    echo "$tree"
)
echo "$tree" >"$to/tree"
echo "$old $tree" >"$note/compared"
is_as_noted compared || git diff-tree -r -z --raw "$old" "$tree" -- >"$to/changes"
git for-each-ref --format='update %(refname) %(objectname)' \
    refs/{heads,stash,notes} refs/foundry/{checkpoints,bases,merging,unjoined} >"$work/refs"

cd "$dir"
names=()
for name in {,MERGE_,ORIG_,REBASE_,REVERT_,CHERRY_PICK_}HEAD MERGE_{MSG,MODE,AUTOSTASH} \
    AUTO_MERGE rebase-{merge,apply} sequencer logs/refs/stash info/exclude; do
    [ ! -e "$name" ] || names+=("$name")
done
tar -cf - "${names[@]}" | tar -C "$to/state" -xf -
cd - >/dev/null
indexed='' staged=''
if [ -e "$dir/index" ] && ! git diff-index --cached --quiet HEAD -- 2>/dev/null; then
    cp -p "$dir/index" "$work/index"
    cp "$work/index" "$to/state"
    indexed=--indexed-objects
    # An index with conflicts has no tree.
    staged=$(GIT_INDEX_FILE=$work/index git write-tree 2>/dev/null) || true
fi
cd "$to"
find state -type f -exec cksum {} + >"$note/state"
cd - >/dev/null

# The present work is everything but the checkpoints.
{
    # shellcheck disable=SC2086 # An empty id must print no line.
    printf '%s\n' $tree $staged $head ${head:+"$head^{tree}"}
    awk '$2 !~ /^refs\/foundry\/(checkpoints|bases|merging)\// { print $3 }' "$work/refs"
    cat "$to"/state/{*_HEAD,*_MERGE,MERGE_AUTOSTASH,rebase-*/{orig-head,onto,autostash}} ||
        true
    [ ! -e "$to/state/logs/refs/stash" ] || cut -d' ' -f2 "$to/state/logs/refs/stash"
} 2>/dev/null | git cat-file --batch-check='%(objectname)' | awk 'NF == 1' >"$note/present"

# Prints, as excluded revisions, what a later clone will have. After a squash, the fork point is not
# among the base branch's commits.
exclude_cloned() {
    [ -n "$base" ] || return 0
    printf '^%s\n' "$base" "$base^{tree}"
    if shared=$(git merge-base "$base" "$head" 2>/dev/null); then echo "^$shared^{tree}"; fi
}
source ./choose_checkpoints.sh
awk '{ print $NF }' "$note/present" "$to/refs" | sort -u >"$to/tips"
cp "$to/refs" "$to/tips" "$note"

if [ -d "$last" ]; then
    echo part
    comm -13 "$last/tips" "$to/tips" >"$work/range"
    if is_as_noted state; then
        rm -r "$to/state"
        indexed=''
    fi
else
    echo whole
    cp "$to/tips" "$work/range"
fi
if [[ -s $work/range || $indexed ]]; then
    exclude_cloned >>"$work/range"
    # Old checkpoints are stored too, but excluding them would read all of their trees each time.
    [ ! -d "$last" ] || sed 's/^/^/' "$last/present" >>"$work/range"
    # Garbage collection may have removed what the last save had.
    git rev-list --objects $indexed --ignore-missing --stdin <"$work/range" >"$work/objects"
    if [ "$size_limit" ] && measure_objects "$work/objects" |
        awk -v limit="$size_limit" '{ sum += $2 } END { exit sum <= limit }'; then
        echo large
        exit
    fi
    git pack-objects --quiet --delta-base-offset --stdout <"$work/objects" >"$to/objects.pack"
    if [ -d "$dir/lfs/objects" ]; then
        # The server accepts only ids, so the base's trees are resolved here.
        while read -r revision; do
            [[ $revision != *'{tree}' ]] || revision=$(git rev-parse -q --verify "$revision") ||
                continue
            echo "range $revision"
        done <"$work/range"
    fi
fi

{
    git ls-files -z --others --exclude-standard | { grep -az '/$' || [ $? = 1 ]; } |
        while IFS= read -rd '' path; do printf '%s\0' "${path%/}"; done
    {
        source ./list_gitlinks.sh
    } | while IFS= read -rd '' entry; do
        [[ $entry != "160000 "*" 0"$'\t'* ]] || printf '%s\0' "${entry#*$'\t'}"
    done | {
        source ./list_changed_submodules.sh
    }
} >"$work/inner"
# shellcheck disable=SC2031 # No subshell changes $work.
if [ -s "$work/inner" ]; then
    {
        source ./save_inner_repositories.sh
    } <"$work/inner"
fi
printf /
head -c 100000 "$to/unreadable"
