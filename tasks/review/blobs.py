"""Reads one version of a file from git, as lines or as an image."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath

from sandboxes.shell import Shell
from tasks import git
from tasks.git.unified_diff import split_lines

FIRST_READ_BYTES = 256 * 1024
LARGEST_TEXT = 16 * 1024 * 1024
LARGEST_IMAGE = 10 * 1024 * 1024
IMAGE_TYPES = {
    "avif": "image/avif",
    "bmp": "image/bmp",
    "gif": "image/gif",
    "ico": "image/x-icon",
    "jpeg": "image/jpeg",
    "jpg": "image/jpeg",
    "png": "image/png",
    "svg": "image/svg+xml",
    "webp": "image/webp",
}


@dataclass(frozen=True)
class Blob:
    """A file's content. Unless `complete` is true, `content` is only the beginning."""

    content: bytes
    complete: bool

    @cached_property
    def lines(self) -> list[str]:
        whole = self.content if self.complete else self.content.rpartition(b"\n")[0]
        return split_lines(git.decode(whole or self.content))

    @property
    def binary(self) -> bool:
        # Git uses the same test.
        return b"\0" in self.content[:8000]

    @property
    def line_ending(self) -> str:
        windows = self.content.count(b"\r\n")
        return "LF" if not windows else "CRLF" if windows == self.content.count(b"\n") else "mixed"


def read(shell: Shell, blob_id: str, limit: int) -> Blob:
    content = git.read_blob(shell, blob_id, limit + 1)
    return Blob(content, complete=len(content) <= limit)


def read_text(shell: Shell, blob_id: str) -> Blob:
    """Read as much of a file as can be shown. Of a binary file, read only enough to detect it."""
    first = read(shell, blob_id, FIRST_READ_BYTES)
    return first if first.complete or first.binary else read(shell, blob_id, LARGEST_TEXT)


def image_format(path: str) -> str:
    extension = PurePosixPath(path).suffix[1:].lower()
    return extension if extension in IMAGE_TYPES else ""
