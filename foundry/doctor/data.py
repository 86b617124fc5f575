"""Checks the database, the secrets in it, and stored files."""

from collections.abc import Iterator
from contextlib import suppress

from django.apps import apps
from django.core.files.storage import default_storage
from django.db import DatabaseError, connection

from foundry.backups.files import named_by
from foundry.backups.secrets import (
    try_secrets,
)
from foundry.core import schema
from foundry.doctor.findings import Finding, cause_of, note, ok, problem
from foundry.doctor.storage import try_writing
from foundry.processes.home import is_held
from foundry.settings import environment as env


def is_set_up() -> bool:
    """Whether the database exists and is fully migrated."""
    return schema.database_exists() and not schema.pending()


def database() -> Iterator[Finding]:
    name = connection.settings_dict["NAME"]
    if not schema.database_exists():
        yield note(f"{name} does not exist yet.", "`foundry serve` makes it.")
        return
    try:
        if connection.vendor == "postgresql":
            connection.settings_dict["OPTIONS"].setdefault("connect_timeout", 5)
            with connection.cursor() as cursor:
                cursor.execute("SHOW server_encoding")
                (encoding,) = cursor.fetchone()
            if encoding == "UTF8":
                yield ok(f"PostgreSQL {connection.get_database_version()[0]}, database {name}.")
            else:
                yield problem(
                    f"{name} has the encoding {encoding}, in which transcripts cannot be stored.",
                    "Make a database with `createdb --encoding=UTF8 --template=template0`.",
                )
            return
        with connection.cursor() as cursor:
            (verdict,) = cursor.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise DatabaseError("it is damaged")
        yield ok(f"SQLite, in {name}.")
    except DatabaseError as error:
        yield problem(
            f"It cannot be used: {cause_of(error)}.",
            "Check that PostgreSQL is running, and that DATABASE_URL is right."
            if connection.vendor == "postgresql"
            else f"If {name} is damaged, `foundry restore` a backup into a new home.",
        )


def migrations() -> Iterator[Finding]:
    if not (schema.database_exists() and (applied := schema.applied())):
        yield note("None has run yet.", "`foundry serve` runs them, as does `foundry migrate`.")
    elif unknown := schema.unknown(applied):
        yield problem(
            f"The database is from a newer Foundry: it has had {unknown[0]}.",
            "Upgrade Foundry, or go back to a backup from before the upgrade.",
        )
    elif pending := schema.pending():
        yield (problem if is_held() else note)(
            f"{len(pending)} of them are still to run.",
            "Start `foundry serve` afresh, or run `foundry migrate`.",
        )
    else:
        yield ok("All have run.")


def secret_key() -> Iterator[Finding]:
    given, path = env.text("FOUNDRY_SECRET_KEY"), env.HOME / "secret_key"
    sealed = try_secrets() if is_set_up() else []
    if unreadable := sorted({what for what, opens in sealed if not opens}):
        source = "FOUNDRY_SECRET_KEY" if given else path
        trouble = "does not open" if given or path.exists() else "is missing, and is needed for"
        yield problem(
            f"{source} {trouble} the secrets of some {' and '.join(unreadable)}.",
            "Put back the key that they were stored with, or enter them again.",
        )
    elif 0 < len(given) < 32:
        yield note("FOUNDRY_SECRET_KEY is short enough to guess.", "Use 50 random characters.")
    else:
        yield ok("It opens the stored secrets." if sealed else "No secret is stored yet.")


def storage() -> Iterator[Finding]:
    try:
        with suppress(FileNotFoundError):
            default_storage.listdir("")
    except Exception as error:
        # Each kind of storage has failures of its own.
        yield problem(
            f"It cannot be read: {cause_of(error)}.",
            "Check FOUNDRY_STORAGE and FOUNDRY_STORAGE_OPTIONS.",
        )
        return
    yield from (failures := list(try_writing()))
    names = []
    with suppress(DatabaseError):
        if is_set_up():
            for model in apps.get_models():
                names += [name for name, _ in zip(named_by(model), range(20), strict=False)]
    if lost := [name for name in names if not default_storage.exists(name)]:
        yield problem(
            f"It lacks {len(lost)} of the {len(names)} files looked for, such as {lost[0]}.",
            "Every host needs the same storage. To change it, back up and restore.",
        )
    elif not failures:
        yield ok(f"{default_storage.__class__.__name__} can be read and written.")
