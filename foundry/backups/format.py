"""A backup is a ZIP file: written in one pass, with a checksum for each member."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path, PurePosixPath

from django.core.management import CommandError
from django.utils.crypto import salted_hmac
from pydantic import BaseModel, ValidationError

from foundry.core import schema

# Increment this when an earlier release would misread the file, but not for a schema change.
FORMAT = 1
# The name of the first member, so that even a truncated file is recognized.
MARK = "foundry-backup"
MARK_AT = 30
MANIFEST = "manifest.json"
SECRET_KEY = "secret_key"
TABLES, STORAGE, DEMOS = "tables/", "storage/", "demos/"
PIECE = 1024 * 1024


class Table(BaseModel):
    columns: list[str]
    rows: int
    # The highest id ever assigned. Audit entries name deleted rows, so ids must not be reused.
    last_id: int | None = None


class Manifest(BaseModel):
    release: str
    created_at: datetime
    home: str
    key_fingerprint: str
    migrations: list[schema.Migration]
    tables: dict[str, Table]


def fingerprint(secret_key: str) -> str:
    return salted_hmac("foundry.backups", "key", secret_key, algorithm="sha256").hexdigest()


def is_backup(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(MARK_AT + len(MARK))
    return start.startswith(b"PK") and start[MARK_AT:] == MARK.encode()


def members(archive: zipfile.ZipFile, folder: str) -> Iterator[tuple[str, zipfile.ZipInfo]]:
    """The members in a folder, each with its name relative to that folder."""
    for member in archive.infolist():
        if member.filename.startswith(folder):
            yield member.filename.removeprefix(folder), member


@contextmanager
def opened(path: Path) -> Iterator[tuple[zipfile.ZipFile, Manifest]]:
    """Reads the whole file first, and refuses one that this release cannot restore."""
    with ExitStack() as files:
        try:
            if not is_backup(path):
                raise CommandError(f"{path} is not a file that `foundry backup` made.")
        except OSError as error:
            raise CommandError(f"Cannot read {path}: {error.strerror}.") from error
        try:
            archive = files.enter_context(zipfile.ZipFile(path))
            if int(archive.read(MARK)) > FORMAT:
                raise CommandError(f"{path} is from a newer Foundry. Upgrade this one first.")
            manifest = Manifest.model_validate_json(archive.read(MANIFEST))
            _verify(archive, manifest)
        except (ValidationError, *DAMAGE) as error:
            raise CommandError(f"{path} is damaged or cut short. Nothing was restored.") from error
        if schema.unknown(manifest.migrations):
            raise CommandError(
                f"{path} is from a newer Foundry ({manifest.release}). Upgrade this one first."
            )
        yield archive, manifest


# What `zipfile` raises depends on which byte is wrong.
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, ValueError)


def _verify(archive: zipfile.ZipFile, manifest: Manifest) -> None:
    if archive.testzip() or archive.comment != str(len(archive.infolist())).encode():
        raise zipfile.BadZipFile
    for label in manifest.tables:
        archive.getinfo(f"{TABLES}{label}.jsonl")
    for name in archive.namelist():
        if ".." in PurePosixPath(name).parts or "//" in name:
            raise zipfile.BadZipFile
