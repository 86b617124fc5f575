"""Lists and reads the files of a tree, and reads and replaces a file of the work tree."""

import re
from dataclasses import dataclass

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git import lfs
from tasks.git.commands import Git, object_id
from tasks.git.encoding import decode_path, join_paths

ENTRY = re.compile(rb"(\d{6}) \w+ (\w+)\t([^\0]+)\0")
SYMLINK, SUBMODULE, EXECUTABLE = "120000", "160000", "100755"
FOLDER = "040000"
FIND_NEAREST_ENTRY = read_script(__file__, "find_nearest_entry")
READ_FILE = read_script(__file__, "read_file")
REPLACE_FILE = read_script(__file__, "replace_file")


@dataclass(frozen=True)
class TreeEntry:
    path: str
    mode: str
    blob: str


def list_files(shell: Shell, tree: str) -> list[TreeEntry]:
    listing = Git(shell, "list the files")("ls-tree", "-r", "-z", object_id(tree))
    return [
        TreeEntry(decode_path(path), mode.decode(), object_id(blob))
        for mode, blob, path in ENTRY.findall(listing)
    ]


def read_blob(shell: Shell, blob_id: str, limit: int) -> bytes:
    """The first `limit` bytes of a blob. An LFS pointer gives its content, if that is present."""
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


def nearest_entry(shell: Shell, tree: str, path: str) -> TreeEntry | None:
    """The tree's entry at `path`, or else its nearest entry above `path`."""
    listing = Git(shell, "find the file").script(
        FIND_NEAREST_ENTRY, object_id(tree), stdin=join_paths([path])
    )
    found = ENTRY.match(listing)
    return (
        TreeEntry(decode_path(found[3]), found[1].decode(), object_id(found[2])) if found else None
    )


def read_file(shell: Shell, path: str, limit: int) -> bytes | None:
    """Reads a file from disk, or returns None unless it is a regular file.

    Git's filters can make these bytes differ from the file's blob.
    """
    output = Git(shell, "read the file").script(READ_FILE, str(limit), stdin=join_paths([path]))
    return output[1:] if output else None


def replace_file(shell: Shell, path: str, *, old: bytes, new: bytes) -> bool:
    """Replaces a file's content and keeps its mode.

    Returns False and writes nothing unless the file still holds `old`.
    """
    git, sent = Git(shell, "save the file"), join_paths([path]) + old + new
    return bool(git.script(REPLACE_FILE, str(len(old)), str(len(new)), stdin=sent))
