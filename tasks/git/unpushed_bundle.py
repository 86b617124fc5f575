"""Packs unpushed work for a person to download, before its sandbox is destroyed."""

import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from sandboxes.scripts import read_script
from tasks.git import lfs, submodules
from tasks.git.base_branch import BASE_REF, Base
from tasks.git.commands import Author, Git, branch_name, object_id
from tasks.git.encoding import join_paths
from tasks.git.errors import as_git_error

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

RESTORE = read_script(__file__, "restore_unpushed")
GATHER = read_script(__file__, "gather_unpushed")

BUNDLE = read_script(__file__, "bundle_unpushed")
PACK_UNPUSHED = read_script(__file__, "pack_unpushed")


@contextmanager
def pack_unpushed_work(
    sandbox: Sandbox, *, branch: str, base: Base | str, author: Author, known: Sequence[str]
) -> Iterator[Iterator[bytes] | None]:
    """Yields a tar file of the unpushed work in chunks, or None if there is no such work."""
    shell = shell_of(sandbox)
    git = Base.of(base).apply_to(Git(shell, "save the unpushed work").by(author))
    inner, nested = submodules.with_own_work(git), join_paths(submodules.nested(git))
    gathered = git.script(GATHER, stdin=nested)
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
    _write(git, f"{folder}/restore.sh", f"branch={shlex.quote(branch)}\n{RESTORE}")
    if git.count(tips, without=[base_commit]):
        git.script(BUNDLE, folder, base_commit)
        oids = lfs.objects_between(git, tips, without=[base_commit])
        lfs.copy(git, oids, lfs.store_of("."), f"{folder}/lfs")
    if inner:
        names = join_paths([f"./{path}" for path in inner])
        git.script('tar -cf "$1/nested.tar" --null -T -', folder, stdin=names)
    git.script(PACK_UNPUSHED, parent)
    with as_git_error(git.purpose):
        yield shell.read_file(f"{parent}/unpushed.tar")
    git.script('rm -rf "$1"', parent)


def _write(git: Git, path: str, text: str) -> None:
    with as_git_error(git.purpose):
        git.shell.write_file(path, text.encode())
