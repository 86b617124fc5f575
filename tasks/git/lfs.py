"""Transfers Git LFS objects. Git's hooks would normally do that, but a courier runs no hooks."""

import re
from collections.abc import Sequence
from itertools import islice

from sandboxes.scripts import read_script
from tasks.git.commands import TRANSFER_TIMEOUT_SECONDS, Git, revision_range
from tasks.git.connection import Origin
from tasks.git.errors import listed

POINTER_LIMIT = 1024
POINTER = re.compile(
    rb"^version https://git-lfs\.github\.com/spec/v1\r?\noid sha256:([0-9a-f]{64})\r?$", re.M
)
OBJECTS_PER_UPLOAD = 500
FILTER = (
    ("filter.lfs.clean", "git-lfs clean -- %f"),
    ("filter.lfs.smudge", "git-lfs smudge -- %f"),
    ("filter.lfs.process", "git-lfs filter-process"),
    ("filter.lfs.required", "true"),
)

FIND_POINTERS = read_script(__file__, "find_lfs_pointers")
COPY = read_script(__file__, "copy_lfs_objects")


def store_of(work_tree: str) -> str:
    return f"{work_tree}/.git/lfs/objects"


def is_installed(git: Git) -> bool:
    return git.succeeds("lfs", "version")


def objects_between(git: Git, tips: Sequence[str], *, without: Sequence[str]) -> list[str]:
    """The ids of the LFS objects that the commits in this range introduce."""
    output = git.script(FIND_POINTERS, str(POINTER_LIMIT), stdin=revision_range(tips, without))
    return sorted({oid.decode() for oid in POINTER.findall(output)})


def copy(git: Git, oids: Sequence[str], source: str, target: str) -> tuple[list[str], list[str]]:
    """Copies objects between two stores. Returns the ids that were copied, and the damaged ids."""
    if not oids:
        return [], []
    output = git.script(COPY, source, target, stdin="".join(f"{oid}\n" for oid in oids).encode())
    lines = set(output.decode(errors="replace").splitlines())
    return (
        [oid for oid in oids if f"copied {oid}" in lines],
        [oid for oid in oids if f"damaged {oid}" in lines],
    )


def upload(origin: Origin, commit: str, *, without: Sequence[str]) -> list[str]:
    """Uploads the objects that `commit` introduces from the task's store. Returns warnings."""
    git = origin.git
    oids = objects_between(git, [commit], without=without)
    copied, damaged = copy(git, oids, store_of(git.shell.workspace), store_of("."))
    if damaged:
        raise git.failure(
            f"The content of the Git LFS objects {listed(damaged)} does not match their ids. "
            "Ask the agent to delete them from .git/lfs and add the files again."
        )
    remaining = iter(copied)
    while batch := list(islice(remaining, OBJECTS_PER_UPLOAD)):
        origin.transfer("lfs", "push", "--object-id", "origin", *batch)
    if missing := sorted(set(oids) - set(copied)):
        return [
            f"The sandbox has no content for the Git LFS objects {listed(missing)}, "
            "so only their pointers were pushed."
        ]
    return []


def download(origin: Origin, *args: str) -> list[str]:
    """Runs `git lfs fetch` or `pull`. A failure only warns, because a task can use pointers."""
    if not is_installed(origin.git):
        return ["Git LFS is not installed, so the files that it keeps are only pointers."]
    result = origin.git.attempt(*args, timeout=TRANSFER_TIMEOUT_SECONDS)
    if result.code:
        return [
            "Some Git LFS files could not be downloaded and are only pointers. "
            + origin.git.error_text(result)
        ]
    return []
