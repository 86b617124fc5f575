"""Stores files durably, since one may be the only copy of somebody's work."""

import os
from contextlib import suppress
from pathlib import Path
from typing import IO

from django.core.files import File
from django.core.files.storage import default_storage

from foundry.core.reserve import require_room_for_file


def store_durably(name: str, content: IO[bytes]) -> str:
    """Store the content and flush it to disk. Returns the name that it was stored under."""
    file = File(content)
    with suppress(NotImplementedError):
        require_room_for_file(Path(default_storage.path(name)), file.size)
    stored = default_storage.save(name, file)
    # A remote storage has no local path. Its successful response means that the file is durable.
    with suppress(NotImplementedError):
        path = Path(default_storage.path(stored))
        for each in filter(Path.exists, (path, path.parent)):
            descriptor = os.open(each, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
    return stored
