"""Backs up and restores stored files, in any storage, and the demo's repositories."""

import shutil
import stat
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import repeat
from pathlib import Path
from zipfile import ZipFile, ZipInfo

from django.conf import settings
from django.core.files import File
from django.core.files.storage import FileSystemStorage, default_storage
from django.core.management import CommandError
from django.db.models import FileField

from foundry.backups.format import DEMOS, PIECE, STORAGE, members
from foundry.backups.tables import Model
from foundry.core.text import one_line

# An unreadable file in these folders fails the backup. Other files may not be Foundry's.
OWN_FOLDERS = ("archives", "attachments", "rescued")
# Where a file system keeps what it has recovered. Only root can read it.
LOST_AND_FOUND = "lost+found"


def named_by(model: Model) -> Iterator[str]:
    for field in model._meta.local_concrete_fields:
        if isinstance(field, FileField):
            names = model._base_manager.order_by().values_list(field.name, flat=True)
            yield from filter(None, names.iterator())


def stored(folder: str = "", left_out: list[str] | None = None) -> Iterator[str]:
    """The names of the stored files.

    Foreign files that cannot be copied are added to `left_out`.
    """
    left_out = [] if left_out is None else left_out
    folders: list[str] = []
    names: list[str] = []
    with _reporting_storage_errors(), suppress(FileNotFoundError):
        folders, names = default_storage.listdir(folder)
    for entry, is_folder in [*zip(names, repeat(False)), *zip(folders, repeat(True))]:
        name = f"{folder}{entry}"
        if entry == LOST_AND_FOUND:
            continue
        if not (_is_ordinary(folder, entry) and (_is_own(name) or _can_read(name, is_folder))):
            left_out.append(name)
        elif is_folder:
            yield from stored(f"{name}/", left_out)
        else:
            yield name


def _is_own(name: str) -> bool:
    return name.partition("/")[0] in OWN_FOLDERS


def _is_ordinary(folder: str, entry: str) -> bool:
    """Whether an entry is safe to copy. A pipe never ends, and links and odd keys can loop."""
    if not entry or entry.startswith(".") or not entry.isprintable() or set(entry) & set("/\\"):
        return False
    if not isinstance(default_storage, FileSystemStorage):
        return True
    name = f"{folder}{entry}"
    path = Path(default_storage.path(name))
    # If the entry is missing or forbidden, the code that reads it reports that.
    with suppress(OSError):
        if stat.S_ISLNK(mode := path.lstat().st_mode):
            # An operator may have moved a folder or a file to another disk.
            return name in OWN_FOLDERS or (_is_own(name) and path.is_file())
        return stat.S_ISREG(mode) or stat.S_ISDIR(mode)
    return True


def _can_read(name: str, is_folder: bool) -> bool:
    try:
        if is_folder:
            default_storage.listdir(name)
        else:
            next(_pieces_of(name), None)
    except Exception:
        return False
    return True


def add_stored(archive: ZipFile, name: str) -> bool:
    """Copy a stored file into the backup. Returns False if the file has been deleted."""
    pieces = _pieces_of(name)
    # Read before creating the ZIP member, because a member cannot be removed again.
    if (first := next(pieces, None)) is None:
        return False
    # Not compressed, because most of the bytes are in snapshots, which are encrypted.
    with archive.open(ZipInfo(STORAGE + name), "w", force_zip64=True) as member:
        member.write(first)
        member.writelines(pieces)
    return True


def add_demos(archive: ZipFile) -> None:
    root = Path(settings.FOUNDRY_HOME, DEMOS)
    # Copy refs before objects. Git writes objects first, so a concurrent push does no harm.
    for objects in (False, True):
        for path in root.rglob("*"):
            name = path.relative_to(root)
            is_wanted = ("objects" in name.parts) == objects and path.suffix != ".lock"
            if is_wanted and not path.is_symlink():
                with suppress(FileNotFoundError):
                    archive.write(path, DEMOS + name.as_posix())


def restore_stored(archive: ZipFile, undo: ExitStack, *, take_over: bool) -> int:
    """Restore stored files. An existing file is kept, since only the database may be moving."""
    # A backup that root made with an earlier release may hold these.
    found = [each for each in members(archive, STORAGE) if LOST_AND_FOUND not in each[0].split("/")]
    is_ours = take_over or getattr(default_storage, "location", "") == str(settings.MEDIA_ROOT)
    for name, member in found:
        with _reporting_storage_errors():
            is_there = default_storage.exists(name)
        if not is_there:
            undo.callback(_discard, name)
            with archive.open(member) as file, _reporting_storage_errors():
                if (given := default_storage.save(name, File(file))) != name:
                    undo.callback(_discard, given)
                    raise ValueError(f"it calls {name} {given}")
        elif not is_ours:
            raise CommandError(
                "The storage already has the original’s files, and two servers would delete each "
                "other’s. Give this one its own, or use --take-over if the original is gone."
            )
        elif _checksum(name) != member.CRC:
            raise CommandError(f"The storage already has a different file named {name}.")
    return len(found)


def restore_demos(archive: ZipFile, undo: ExitStack) -> None:
    home = Path(settings.FOUNDRY_HOME)
    for demo in {name.partition("/")[0] for name, _ in members(archive, DEMOS)}:
        if not (target := home / DEMOS / demo).exists():
            undo.callback(shutil.rmtree, target, ignore_errors=True)
            archive.extractall(home, [member for _, member in members(archive, f"{DEMOS}{demo}/")])


def _pieces_of(name: str) -> Iterator[bytes]:
    """A stored file in pieces: none if it has been deleted, and otherwise at least one."""
    with _reporting_storage_errors(), ExitStack() as files:
        try:
            file = files.enter_context(default_storage.open(name))
            first = file.read(PIECE)
        except Exception:
            if default_storage.exists(name):
                raise
            return
        yield first
        yield from iter(lambda: file.read(PIECE), b"")


def _checksum(name: str) -> int:
    checksum = 0
    for piece in _pieces_of(name):
        checksum = zlib.crc32(piece, checksum)
    return checksum


def _discard(name: str) -> None:
    # Ignore a failure here, so that the original error is the one reported.
    with suppress(Exception):
        default_storage.delete(name)


@contextmanager
def _reporting_storage_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # Each kind of storage has failures of its own.
        raise CommandError(f"The storage cannot be used: {one_line(str(error))}") from error
