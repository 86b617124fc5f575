"""Downloads the Git LFS files that a restore left as pointers.

A snapshot leaves out the base's files, and a new clone has only their latest versions.
"""

from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from tasks.git import lfs
from tasks.git.commands import Git
from tasks.git.connection import connect
from tasks.git.courier_repo import borrow
from tasks.git.errors import GitError
from tasks.git.remotes import Remote
from tasks.git.snapshot_pack import HAS_POINTERS


def fill_pointers(sandbox: Sandbox, remote: Remote, *, base: str) -> bool:
    """Returns whether every file now has its content."""
    task = Git(shell_of(sandbox), "download Git LFS files")
    try:
        _download(sandbox, remote, task, base)
        task("lfs", "checkout")
    except GitError:
        return False
    return not task.script(HAS_POINTERS)


def _download(sandbox: Sandbox, remote: Remote, task: Git, base: str) -> None:
    head = task.resolve("HEAD")
    with connect(sandbox, remote, task.purpose) as origin:
        origin, _ = borrow(origin, head, branch="", base=base)
        git, outgoing = origin.git, f"{origin.git.shell.inbox}/restore"
        oids = lfs.objects_between(git, [task.tree_of(head)], without=[])
        # This fails for the task's unpushed files, which the sandbox has, and gets the others.
        lfs.download(origin, "lfs", "fetch", "origin", head)
        lfs.copy(git, oids, lfs.store_of("."), outgoing)
        lfs.copy(task, oids, f"{task.shell.inbox}/restore", lfs.store_of("."))
        git.script('rm -rf "$1"', outgoing)
