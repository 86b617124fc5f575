"""Storing what may become the only copy of something."""

import os
from contextlib import suppress
from pathlib import Path
from typing import IO

from django.core.files import File
from django.core.files.storage import default_storage


def store_durably(name: str, content: IO[bytes]) -> str:
    """Returns the name that it was stored under, once it would survive a power cut."""
    stored = default_storage.save(name, File(content))
    # A storage that is not a folder here has made it durable by answering.
    with suppress(NotImplementedError):
        path = Path(default_storage.path(stored))
        for each in filter(Path.exists, (path, path.parent)):
            descriptor = os.open(each, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
    return stored
