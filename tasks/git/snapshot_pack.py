"""Puts all that a fresh clone lacks into a folder, and lays such a folder over a fresh clone.

Unlike a rescue, which is for a person, this is for another sandbox: it keeps the index, stashes,
checkpoints and a merge or rebase that is half done.
"""

from sandboxes.shell import Shell
from tasks.git import lfs, submodules
from tasks.git.attributes import keep_untouched
from tasks.git.base import BASE_REF, FORK_POINT, UNKNOWN_BASE, Base
from tasks.git.checkpoints import WRITE_TREE
from tasks.git.commands import Git, object_id
from tasks.git.encoding import join_paths, split_paths

# Follows a snapshot. A file that has only changed or gone since then is no fault.
LEFT_OUT = """
git ls-files -z --modified --others --exclude-standard 2>"$temp/warnings" |
while IFS= read -rd '' path; do
    [ -L "./$path" ] || [ ! -f "./$path" ] || git hash-object -w -- "$path" &>/dev/null ||
        [ ! -f "./$path" ] || printf '%s\\0' "$path"
done >"$to/unreadable"
sed -n "s/^warning: could not open directory '\\(.*\\)': Permission denied$/\\1/p" \\
    "$temp/warnings" | tr '\\n' '\\0' >>"$to/unreadable"
"""

# The pack builds on the base alone, because a pushed branch may be deleted after its merge.
SAVE = f"""
to=$1 dir=$(git rev-parse --absolute-git-dir)
{FORK_POINT}
# A later clone has what the base branch has, which after a squash is not the fork point.
shared=$(git merge-base "$base" "$head" 2>/dev/null || git hash-object -w -t tree /dev/null)
mkdir -p "$to/state"
tree=$({WRITE_TREE}
    {LEFT_OUT}
    echo "$tree")
echo "$tree" >"$to/tree"
git diff-tree -r -z --raw "$old" "$tree" -- >"$to/changes"
git for-each-ref --format='update %(refname) %(objectname)' \\
    refs/{{heads,stash,notes}} refs/foundry/{{checkpoints,bases,merging,unjoined}} >"$to/refs"

cd "$dir"
for name in {{,MERGE_,ORIG_,REBASE_,REVERT_,CHERRY_PICK_}}HEAD MERGE_{{MSG,MODE,AUTOSTASH}} \\
    AUTO_MERGE rebase-{{merge,apply}} sequencer logs/refs/stash info/exclude; do
    [ -e "$name" ] || continue
    mkdir -p "$to/state/$(dirname "$name")"
    cp -R "$name" "$to/state/$name"
done
cd - >/dev/null
git diff-index --cached --quiet HEAD -- 2>/dev/null || [ ! -e "$dir/index" ] ||
    cp "$dir/index" "$to/state"

{{
    printf '%s\\n' $tree $head
    cut -d' ' -f3 "$to/refs"
    cat "$to"/state/{{*_HEAD,*_MERGE,MERGE_AUTOSTASH,rebase-*/{{orig-head,onto,autostash}}}} ||
        true
    cut -d' ' -f2 "$to/state/logs/refs/stash" || true
}} 2>/dev/null | git cat-file --batch-check='%(objectname)' | awk 'NF == 1' | sort -u >"$to/tips"
{{
    cat "$to/tips"
    [ -z "$base" ] || printf '^%s\\n' "$base" "$base^{{tree}}" "$shared^{{tree}}"
}} | git pack-objects --quiet --revs --indexed-objects --stdout >"$to/objects.pack"
[ ! -d "$dir/lfs/objects" ] || cat "$to/tips"
printf /
head -c 100000 "$to/unreadable"
"""

# A submodule's repository is not in its folder.
SAVE_INNER = """
tee "$1/inner" | while IFS= read -rd '' path; do
    printf './%s\\0' "$path"
    [ -f "./$path/.git" ] || continue
    dir=$(git -C "./$path" rev-parse --absolute-git-dir) || continue
    [[ $dir != "$(pwd -P)"/* ]] || printf '.%s\\0' "${dir#"$(pwd -P)"}"
done | tar -cf "$1/inner.tar" --null -T -
"""

TAKE_OBJECTS = """
git index-pack --stdin <"$1/objects.pack" >/dev/null
if [ -d "$1/lfs" ]; then mkdir -p .git/lfs/objects; cp -R "$1/lfs/." .git/lfs/objects; fi
if git rev-list --objects --quiet --stdin --not --remotes <"$1/tips" 2>/dev/null; then
    git read-tree --reset -u "$(cat "$1/tree")"
    echo whole
fi
"""

TAKE_STATE = """
git for-each-ref --format='delete %(refname)' refs/heads | git update-ref --stdin
git update-ref --stdin <"$1/refs"
cp -R "$1/state/." .git
[ -e "$1/state/index" ] || git read-tree --reset HEAD 2>/dev/null || git read-tree --empty
git update-index -q --refresh >/dev/null || true
"""

TAKE_FILES = """
while read -rd '' _ mode _ blob status && IFS= read -rd '' path; do
    if [ "$status" = D ]; then
        rm -f -- "./$path" || true
    elif [ "$mode" != 160000 ] && git cat-file -e "$blob"; then
        git update-index --add --replace --cacheinfo "$mode" "$blob" "$path"
        git checkout-index --force -- "$path"
    fi
done <"$1/changes"
"""

TAKE_INNER = """
while IFS= read -rd '' path; do rm -rf -- "./$path"; done <"$1/inner"
tar -xf "$1/inner.tar"
"""

HAS_POINTERS = "[ ! -d .git/lfs ] || git lfs ls-files 2>/dev/null | awk '$2 == \"-\"' || true"

REWRITTEN = (
    "The repository no longer has the commits that this task began from, so its commits and "
    "checkpoints could not be restored. Its changed files were put over the present ones."
)
POINTERS = "Some Git LFS files could not be downloaded as they were, and are only pointers."


def weight(shell: Shell) -> int:
    """Roughly how many bytes have been added since the clone, found without reading them."""
    loose = Git(shell, "save the task's work")("count-objects").split()[2:3]
    return int(loose[0]) * 1024 if loose and loose[0].isdigit() and len(loose[0]) < 20 else 0


def save(shell: Shell, folder: str, base: Base = UNKNOWN_BASE) -> list[str]:
    """Returns the files and folders that were left out because git cannot read or store them."""
    git = base.tell(Git(shell, "save the task's work"))
    lines, _, unreadable = git.script(SAVE, folder).partition(b"/")
    if tips := [object_id(line) for line in lines.split()]:
        oids = lfs.objects_between(git, tips, without=[git.resolve(BASE_REF)])
        lfs.copy(git, oids, lfs.store_of("."), f"{folder}/lfs")
    if inner := submodules.with_own_work(git):
        git.script(SAVE_INNER, folder, stdin=join_paths(inner))
    return split_paths(unreadable)


def restore(shell: Shell, folder: str) -> list[str]:
    """Returns warnings. If the first is `REWRITTEN`, only files came back."""
    git = Git(shell, "restore the task's work")
    inner = split_paths(git.script('cat "$1/inner" 2>/dev/null || true', folder))
    cloned = submodules.pinned(git)
    if git.script(TAKE_OBJECTS, folder):
        pinned = submodules.pinned(git).items()
        moved = [path for path, at in pinned if cloned.get(path) != at and path not in inner]
        warnings = submodules.follow(git, moved)
        git.script(TAKE_STATE, folder)
    else:
        git.script(TAKE_FILES, folder)
        warnings = [REWRITTEN]
    if inner:
        git.script(TAKE_INNER, folder)
    keep_untouched(shell)
    return [*warnings, POINTERS] if git.script(HAS_POINTERS) else warnings
