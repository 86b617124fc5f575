"""The disk space that is kept free for the database. docs/operations.md describes it."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO

from django.conf import settings

from foundry.core.errors import Conflict

MEGABYTE = 1024 * 1024
LARGEST_BALLAST = 64 * MEGABYTE
# Most snapshots are smaller than this. Each may be the only copy of somebody's work.
SMALL_FILE = 16 * MEGABYTE


class NoRoom(Conflict):
    """A write was refused to protect the reserve."""

    def __str__(self) -> str:
        return str(self.message)


def reserve() -> int:
    return int(settings.FOUNDRY_DISK_RESERVE_MB) * MEGABYTE


def megabytes(size: int) -> str:
    return f"{size // MEGABYTE:,} MB"


def free_at(path: Path) -> int:
    """The free bytes of the file system that holds the path, or would hold it."""
    return shutil.disk_usage(next(filter(Path.exists, (path, *path.parents)))).free


def describe_shortage(disk: str, free: int) -> str:
    return (
        f"{disk} is nearly full: {megabytes(free)} are free, and Foundry keeps "
        f"{megabytes(reserve())} in reserve."
    )


def require_room_for_file(path: Path, size: int) -> None:
    """Refuse a file that would use the reserve. A small file may use the first half of it."""
    kept, free = reserve() // 2 if size <= SMALL_FILE else reserve(), free_at(path)
    if kept and free - size < kept:
        raise NoRoom(f"{describe_shortage('The server’s disk', free)} Free some space.")


class Ballast:
    """Space in the home that is given back when the disk is full, so that the database can go on.

    The file has no name. So no backup has it, and it goes when its process ends.
    """

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None

    def keep(self) -> None:
        """Take the space, unless that would use the reserve."""
        size = min(LARGEST_BALLAST, reserve() // 4)
        if self._file or not size or free_at(settings.FOUNDRY_HOME) < reserve() + size:
            return
        with suppress(OSError):
            self._file = tempfile.TemporaryFile(dir=settings.FOUNDRY_HOME, buffering=0)  # noqa: SIM115
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(self._file.fileno(), 0, size)
            else:
                self._file.write(bytes(size))

    def release(self) -> None:
        if self._file:
            self._file.close()
            self._file = None
