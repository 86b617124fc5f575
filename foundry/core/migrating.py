"""Brings the database up to date, keeping a copy of SQLite as it was."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from django.conf import settings
from django.core.management import CommandError, call_command
from django.db import connection
from django.utils import timezone
from filelock import FileLock

from foundry.core import schema

logger = logging.getLogger(__name__)

COPIES_KEPT = 3


def migrate_if_needed() -> None:
    with migration_lock():
        schema.refuse_newer_database()
        if not (pending := schema.pending()):
            return
        if connection.vendor == "sqlite" and schema.applied():
            logger.warning("Upgrading the database. It is kept as it was in %s.", _copy(pending))
        call_command("migrate", interactive=False, verbosity=0, skip_checks=True)


@contextmanager
def migration_lock() -> Iterator[None]:
    """Let only one process migrate at a time, on one host or on several."""
    if connection.vendor != "postgresql":
        with FileLock(settings.FOUNDRY_HOME / "migrate.lock"):
            yield
        return
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_lock(hashtextextended('foundry.migrate', 0))")
        try:
            yield
        finally:
            cursor.execute("SELECT pg_advisory_unlock(hashtextextended('foundry.migrate', 0))")


def _copy(pending: set[schema.Migration]) -> Path:
    folder = Path(settings.FOUNDRY_HOME, "before-upgrades")
    draft, step = folder / "draft", "-".join(min(pending))
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as copy:
            connection.connection.backup(copy)
        # Keep one copy per upgrade, so a migration that fails at every start cannot push out the
        # others.
        for repeated in folder.glob(f"*Z-{step}.sqlite3"):
            repeated.unlink()
        path = draft.rename(folder / f"{timezone.now():%Y%m%dT%H%M%S}Z-{step}.sqlite3")
    except (OSError, sqlite3.Error) as error:
        with suppress(OSError):
            draft.unlink()
        raise CommandError(
            f"Cannot copy the database to {folder} before upgrading it: "
            f"{getattr(error, 'strerror', error)}. Nothing has been changed."
        ) from error
    for old in sorted(folder.glob("*.sqlite3"))[:-COPIES_KEPT]:
        old.unlink()
    return path
