"""Reads and replaces one file of the work tree, byte for byte."""

from sandboxes.scripts import read_script
from sandboxes.shell import Shell
from tasks.git.commands import Git, object_id
from tasks.git.encoding import decode_path, join_paths
from tasks.git.files import ENTRY, Entry

FIND_NEAREST_ENTRY = read_script(__file__, "find_nearest_entry")

READ_FILE = read_script(__file__, "read_file")
REPLACE_FILE = read_script(__file__, "replace_file")


def nearest_entry(shell: Shell, tree: str, path: str) -> Entry | None:
    """The tree's entry at `path`, or else its nearest entry above `path`."""
    listing = Git(shell, "find the file").script(
        FIND_NEAREST_ENTRY, object_id(tree), stdin=join_paths([path])
    )
    found = ENTRY.match(listing)
    return Entry(decode_path(found[3]), found[1].decode(), object_id(found[2])) if found else None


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
