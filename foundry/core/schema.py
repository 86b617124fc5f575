"""Compares the migrations that a database has had with those that this code knows."""

import pkgutil
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from django.apps import apps
from django.core.management import CommandError
from django.db import DatabaseError, connection
from django.db.migrations.loader import MigrationLoader
from django.db.migrations.recorder import MigrationRecorder

Migration = tuple[str, str]


def database_exists() -> bool:
    """Checks without connecting, because connecting to SQLite would create the file."""
    return connection.vendor != "sqlite" or Path(connection.settings_dict["NAME"]).exists()


def applied() -> set[Migration]:
    return set(MigrationRecorder(connection).applied_migrations())


def pending() -> set[Migration]:
    if _files() <= applied():
        return set()
    loader = MigrationLoader(connection)
    return set(loader.graph.nodes) - set(loader.applied_migrations)


def unknown(migrations: Iterable[Migration]) -> list[str]:
    """The names of the migrations that this release does not have."""
    if not (migrations := set(migrations) - _files()):
        return []
    on_disk = MigrationLoader(None).disk_migrations
    squashed = {tuple(key) for migration in on_disk.values() for key in migration.replaces}
    return sorted(map(".".join, migrations - set(on_disk) - squashed))


def _files() -> set[Migration]:
    """The migrations that have a file. Listing them is much quicker than importing them."""
    found: set[Migration] = set()
    for app in apps.get_app_configs():
        package, _ = MigrationLoader.migrations_module(app.label)
        if package and (spec := find_spec(package)):
            files = pkgutil.iter_modules(spec.submodule_search_locations or [])
            found.update((app.label, file.name) for file in files)
    return found


def refuse_newer_database() -> None:
    if names := unknown(applied()):
        raise CommandError(
            f"The database is from a newer Foundry than this one (it has had {names[0]}). "
            "Upgrade Foundry, or go back to a backup from before the upgrade."
        )


def check_before_role_starts() -> None:
    """Refuse to start on a newer release's database.

    A database that is down does not stop a role.
    """
    with suppress(DatabaseError):
        refuse_newer_database()
    connection.close()
