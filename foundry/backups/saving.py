"""`foundry backup`."""

import os
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from django.conf import settings
from django.core.files.storage import FileSystemStorage, default_storage
from django.core.management import CommandError
from django.utils import timezone

from foundry.backups import files, format, tables
from foundry.backups.secrets import try_secrets
from foundry.core import schema
from foundry.settings import environment as env
from tasks.models import TaskSandbox

MOST_SNAPSHOTS = 5


@dataclass(frozen=True)
class Saved:
    rows: int
    files: int
    missing_files: list[str]
    unsaved_tasks: list[str]
    has_secret_key: bool
    left_out: list[str] = field(default_factory=list)


def back_up(target: Path) -> Saved:
    """The file appears whole or not at all, and only its owner can read it."""
    try:
        _check(target)
        with tempfile.TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as folder:
            draft = Path(folder, target.name)
            draft.touch(mode=0o600)
            with draft.open("wb") as file:
                with ZipFile(file, "w", ZIP_DEFLATED, compresslevel=3) as archive:
                    saved = _write(archive)
                os.fsync(file.fileno())
            _spare_last_copies(target, saved.missing_files)
            draft.replace(target)
    except OSError as error:
        raise CommandError(f"Cannot write {target}: {error.strerror}.") from error
    return saved


def _check(target: Path) -> None:
    if target.is_dir():
        raise CommandError(f"{target} is a folder. Name a file, such as {target / 'foundry.zip'}.")
    if target.exists() and not (target.is_file() and format.is_backup(target)):
        raise CommandError(f"{target} exists and is not an earlier backup, so it stays as it is.")
    stored = isinstance(default_storage, FileSystemStorage) and default_storage.location
    for inside in (
        Path(stored or settings.MEDIA_ROOT).resolve(),
        Path(settings.FOUNDRY_HOME, format.DEMOS),
    ):
        if target.is_relative_to(inside):
            raise CommandError(f"{inside} is part of the backup, so the file must go elsewhere.")
    if not (schema.database_exists() and schema.applied()):
        raise CommandError(
            f"There is nothing to back up for {settings.FOUNDRY_HOME}. Give this command the "
            "server’s FOUNDRY_HOME and DATABASE_URL."
        )
    schema.refuse_newer_database()
    tried = [] if schema.pending() else try_secrets()
    if tried and not any(opens for _, opens in tried):
        raise CommandError(
            "The secret key opens none of the stored secrets, so the backup would not either. "
            "Give this command the server’s FOUNDRY_SECRET_KEY."
        )


def _spare_last_copies(target: Path, missing: list[str]) -> None:
    if not missing:
        return
    with suppress(*format.DAMAGE), ZipFile(target) as earlier:
        if held := {name for name, _ in format.members(earlier, format.STORAGE)} & set(missing):
            raise CommandError(
                f"The storage lacks files that {target} still has, such as {min(held)}, so that "
                "backup stays as it is. Give this command the server’s FOUNDRY_STORAGE, or name "
                "another file."
            )


def _unsaved_tasks() -> list[str]:
    if schema.pending():
        return []
    links = TaskSandbox.objects.filter(active=True).exclude(save_error="")
    return [str(task) for task in links.values_list("task", flat=True)]


def _write(archive: ZipFile) -> Saved:
    archive.writestr(format.MARK, str(format.FORMAT), ZIP_STORED)
    # A key from the environment is not backed up. The operator keeps it.
    if has_secret_key := not env.text("FOUNDRY_SECRET_KEY"):
        archive.writestr(format.SECRET_KEY, settings.SECRET_KEY)
    copied: set[str] = set()
    manifest, missing = _write_database(archive, copied)
    # These need no retry: a file that no file field names, such as an attachment, is never deleted.
    left_out: list[str] = []
    others = (name for name in files.stored(left_out=left_out) if name not in copied)
    copied |= {name for name in others if files.add_stored(archive, name)}
    files.add_demos(archive)
    archive.writestr(format.MANIFEST, manifest.model_dump_json(indent=1))
    archive.comment = str(len(archive.infolist())).encode()
    rows = sum(table.rows for table in manifest.tables.values())
    left_out = sorted(set(left_out) - copied)
    return Saved(rows, len(copied), sorted(missing), _unsaved_tasks(), has_secret_key, left_out)


def _write_database(archive: ZipFile, copied: set[str]) -> tuple[format.Manifest, set[str]]:
    """Write a consistent copy of the rows, and the files that they name. Also returns lost files.

    The server deletes a file once no row names it. If that happens before the file is copied, this
    starts again from the current rows, and copies only the files that are new.
    """
    lost: set[str] = set()
    for _ in range(MOST_SNAPSHOTS):
        with tables.snapshot():
            began, migrations = timezone.now(), sorted(schema.applied())
            models = tables.models_at(migrations)
            wanted = {name for model in models.values() for name in files.named_by(model)}
            copied |= {name for name in sorted(wanted - copied) if files.add_stored(archive, name)}
            if not wanted - copied <= lost:
                lost |= wanted - copied
                continue
            dumped = {}
            for label, model in models.items():
                with archive.open(f"{format.TABLES}{label}.jsonl", "w", force_zip64=True) as file:
                    dumped[label] = tables.dump(model, file)
        manifest = format.Manifest(
            release=version("foundry-agents"),
            created_at=began,
            home=str(settings.FOUNDRY_HOME),
            key_fingerprint=format.fingerprint(settings.SECRET_KEY),
            migrations=migrations,
            tables=dumped,
        )
        return manifest, wanted - copied
    raise CommandError("Stored files keep going away while they are copied. Try again.")
