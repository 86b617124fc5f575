"""Browsing a tree."""

import re
from dataclasses import dataclass

from sandboxes.shell import Shell
from tasks.git import lfs
from tasks.git.commands import Git, object_id
from tasks.git.encoding import decode_path

ENTRY = re.compile(rb"(\d{6}) \w+ (\w+)\t([^\0]+)\0")
SYMLINK, SUBMODULE, EXECUTABLE = "120000", "160000", "100755"
FOLDER = "040000"


@dataclass(frozen=True)
class Entry:
    path: str
    mode: str
    blob: str


def list_files(shell: Shell, tree: str) -> list[Entry]:
    listing = Git(shell, "list the files")("ls-tree", "-r", "-z", object_id(tree))
    return [
        Entry(decode_path(path), mode.decode(), object_id(blob))
        for mode, blob, path in ENTRY.findall(listing)
    ]


def read_blob(shell: Shell, blob_id: str, limit: int) -> bytes:
    """The first `limit` bytes of a file; of an LFS file's content, if the sandbox has it."""
    git = Git(shell, "read the file")
    blob = git.attempt("cat-file", "blob", object_id(blob_id), limit=max(limit, lfs.POINTER_LIMIT))
    content = blob.stdout if blob.truncated else git.checked(blob)
    if len(content) < lfs.POINTER_LIMIT and (pointer := lfs.POINTER.match(content)):
        oid = pointer[1].decode()
        path = f"{lfs.store_of(shell.workspace)}/{oid[:2]}/{oid[2:4]}/{oid}"
        stored = git.run(["head", "-c", str(limit), path], limit=limit)
        if stored.code == 0:
            return stored.stdout
    return content[:limit]
