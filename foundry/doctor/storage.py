"""Checks that the storage can save, read and delete a file."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from django.core.files.base import ContentFile
from django.core.files.storage import FileSystemStorage, default_storage

from foundry.backups.files import OWN_FOLDERS
from foundry.doctor.findings import Finding, cause_of, problem
from foundry.doctor.machine import is_writable

CONTENT = b"Written by `foundry doctor`. It can be deleted.\n"
REMEDY = (
    "Foundry’s user or access key must be allowed to write, read and delete there, and there must "
    "be free space. Check FOUNDRY_STORAGE_OPTIONS."
)


def try_writing() -> Iterator[Finding]:
    folders = [""]
    if isinstance(default_storage, FileSystemStorage):
        root = Path(default_storage.location)
        if not root.exists():
            # Check first, because saving a file would create the folder, and perhaps the home above
            # it.
            if not is_writable(root):
                yield problem(f"{root} cannot be made.", REMEDY)
            return
        # A command that was run as root leaves folders that the server cannot write to.
        folders += [f"{name}/" for name in OWN_FOLDERS if (root / name).exists()]
    for folder in folders:
        yield from _try_in(folder)


def _try_in(folder: str) -> Iterator[Finding]:
    name, step = f"{folder}doctor-{uuid4().hex}", "written"
    try:
        name = default_storage.save(name, ContentFile(CONTENT))
        step = "read back"
        with default_storage.open(name) as file:
            if file.read() != CONTENT:
                raise ValueError("it has changed")
        step = "deleted"
        default_storage.delete(name)
    except Exception as error:
        # Each kind of storage has failures of its own.
        with suppress(Exception):
            default_storage.delete(name)
        subject = name if step == "deleted" else f"A file in {folder or 'it'}"
        yield problem(f"{subject} cannot be {step}: {cause_of(error)}.", REMEDY)
