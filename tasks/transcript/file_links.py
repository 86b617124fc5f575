"""Resolves a link in an agent's answer to a file and lines in the work tree."""

import posixpath
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlencode

from django.conf import settings

FILES_TAB = "?tab=files&"
LOCAL = re.compile(r"file:(//localhost(?=/)|//(?=/))?|sandbox:|vscode://file", re.IGNORECASE)
SCHEME = re.compile(r"[a-z][a-z0-9+.-]*:", re.IGNORECASE)
# Line numbers as compilers write them (:12:5, :12-20) or as GitHub does (#L12C5, #L12-L20).
LINES = re.compile(
    r"(?::|#L?)([0-9]{1,9})(?:[:C][0-9]+)?(?:[-–]L?([0-9]{1,9})(?:[:C][0-9]+)?)?:?\Z"
)
# A query or fragment. A ? or # before a slash is part of a folder's name, as in C#/Program.cs.
SUFFIX = re.compile(r"[?#][^/?#]*\Z")


@dataclass(frozen=True)
class FileLink:
    path: str
    lines: str = ""  # "12" or "12-20"

    @property
    def href(self) -> str:
        """The link to the file in the Files tab, relative to the session's page."""
        line = {"line": self.lines} if self.lines else {}
        return FILES_TAB + urlencode({"path": self.path, **line})


def file_link(address: str) -> FileLink | None:
    """Return None for an address outside the work tree. The file need not exist."""
    if local := LOCAL.match(address):
        address = address[local.end() :]
    # Markdown has escaped the dash that models put in a range.
    address, lines = address.replace("%E2%80%93", "–"), ""
    if found := LINES.search(address):
        address, lines = address[: found.start()], "-".join(filter(None, found.groups()))
    address = SUFFIX.sub("", address)
    if not address or SCHEME.match(address) or not unquote(address).isprintable():
        return None
    path = posixpath.normpath(unquote(address))
    if root := re.match(_work_trees(), path):
        path = path[root.end() :]
    if f"{path}/".startswith(("/", "../")) and path:
        return None
    return FileLink("" if path == "." else path, lines)


def _work_trees() -> str:
    """Return a regex for a work tree's path: fixed under isolation, else its real path."""
    disks = re.escape(str(Path(settings.FOUNDRY_HOME, "sandboxes")))
    return rf"(/sandbox|{disks}/\w+)/workspace(/|\Z)"
