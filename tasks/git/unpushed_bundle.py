"""Packs everything that the remote does not have, before a sandbox is destroyed."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from tasks.git import lfs, submodules
from tasks.git.base import BASE_REF, FORK_POINT, Base
from tasks.git.checkpoints import WRITE_TREE
from tasks.git.commands import Author, Git, branch_name, object_id
from tasks.git.encoding import join_paths
from tasks.git.errors import attempting

NOTE = """\
This is the work of the task on the branch {branch} that had not been pushed.

To restore it, unpack this archive, and run in a clone of the repository:

    bash /path/to/unpushed/restore.sh

That adds those of these branches that hold work, and checks out the first:

    rescued/{branch}/work-tree     the files as they were, uncommitted changes included
    rescued/{branch}/branches/*    the sandbox's branches
    rescued/{branch}/stash-*       its stashes; use `git stash apply` on one

If there is a nested.tar, it holds the folders of nested repositories and changed submodules.
Unpack it in an empty folder, and take what you need.

If there is an earlier.tar, it is an archive like this one, from before the task was resumed.
"""

RESTORE = """\
set -eu
here=$(cd "$(dirname "$0")" && pwd)
rescued=rescued/{branch}
if [ -d "$here/lfs" ]; then
    store=$(git rev-parse --git-common-dir)/lfs/objects
    mkdir -p "$store"
    cp -R "$here/lfs/." "$store"
fi
if [ -f "$here/commits.bundle" ]; then
    git fetch "$here/commits.bundle" "refs/foundry/rescue/*:refs/heads/$rescued/*"
fi
if git show-ref --quiet "refs/heads/$rescued/work-tree"; then
    git switch "$rescued/work-tree"
fi
"""

# Names every line of work under refs/foundry/rescue, and prints their commits. Nothing else
# changes, so this works in the middle of a conflict too.
GATHER = """
rescue=refs/foundry/rescue
stashes() {
    git log --walk-reflogs --format=%H refs/stash -- 2>/dev/null || true
    cat "$private"/../{MERGE_AUTOSTASH,rebase-*/autostash} 2>/dev/null || true
}
git for-each-ref --format='delete %(refname)' $rescue | git update-ref --stdin
git update-index -z --force-remove --stdin
tree=$(git write-tree)
work=$head
if [ "$tree" != "$(git rev-parse "${head:-$old}^{tree}")" ]; then
    work=$(git commit-tree ${head:+-p $head} -m 'Uncommitted work' "$tree")
fi
{
    [ -z "$work" ] || echo "create $rescue/work-tree $work"
    git for-each-ref --format="create $rescue/branches/%(refname:lstrip=2) %(objectname)" refs/heads
    stashes | awk -v to=$rescue '{ print "create " to "/stash-" NR - 1, $1 }'
} | git update-ref --stdin
git for-each-ref --format='%(objectname)' $rescue
"""

# The bundle builds on the base alone, because a pushed branch may be deleted after its merge.
BUNDLE = """
git bundle create --quiet "$1/commits.bundle" --glob=refs/foundry/rescue ${2:+"^$2"}
"""


@contextmanager
def rescue(
    sandbox: Sandbox, *, branch: str, base: Base | str, author: Author, known: Sequence[str]
) -> Iterator[Iterator[bytes] | None]:
    """Yield a tar archive of the unpushed work, or None if there is none."""
    shell = shell_of(sandbox)
    git = Base.of(base).tell(Git(shell, "save the unpushed work").by(author))
    inner, nested = submodules.with_own_work(git), join_paths(submodules.nested(git))
    gathered = git.script(FORK_POINT + WRITE_TREE + GATHER, stdin=nested)
    tips = [object_id(line) for line in gathered.split()]
    on_remote = [object_id(line) for line in git("rev-parse", "--remotes").split()]
    base_commit = git.resolve(BASE_REF)
    if not inner and not git.count(tips, without=[*on_remote, base_commit, *known]):
        yield None
        return

    parent = f"{shell.scratch}/rescue"
    folder = f"{parent}/unpushed"
    git.script('rm -rf "$1"', parent)
    _write(git, f"{folder}/README.txt", NOTE.format(branch=branch_name(branch)))
    _write(git, f"{folder}/restore.sh", RESTORE.format(branch=shlex.quote(branch)))
    if git.count(tips, without=[base_commit]):
        git.script(BUNDLE, folder, base_commit)
        oids = lfs.objects_between(git, tips, without=[base_commit])
        lfs.copy(git, oids, lfs.store_of("."), f"{folder}/lfs")
    if inner:
        names = join_paths([f"./{path}" for path in inner])
        git.script('tar -cf "$1/nested.tar" --null -T -', folder, stdin=names)
    git.script('cd "$1"; tar -cf unpushed.tar unpushed; rm -rf unpushed', parent)
    with attempting(git.purpose):
        yield shell.read_file(f"{parent}/unpushed.tar")
    git.script('rm -rf "$1"', parent)


def _write(git: Git, path: str, text: str) -> None:
    with attempting(git.purpose):
        git.shell.write_file(path, text.encode())
