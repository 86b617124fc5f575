import sqlite3
from contextlib import closing

import pytest
from django.core.management import CommandError, call_command
from django.db import connection
from django.db.migrations.recorder import MigrationRecorder

from foundry.core import schema
from foundry.core.migrating import COPIES_KEPT, migrate_if_needed

pytestmark = pytest.mark.django_db(transaction=True)


@pytest.fixture
def behind():
    """The database, without its last two migrations of django-q2."""
    call_command("migrate", "django_q", "0017", verbosity=0)
    yield
    call_command("migrate", verbosity=0)


def test_sqlite_is_copied_before_it_is_migrated_and_few_copies_are_kept(home, behind, owner):
    folder = home / "before-upgrades"
    folder.write_text("Something is in the way.")
    if connection.vendor == "sqlite":
        with pytest.raises(CommandError, match="Nothing has been changed"):
            migrate_if_needed()
    assert schema.pending()
    folder.unlink()
    folder.mkdir()
    for year in range(2001, 2001 + COPIES_KEPT):
        (folder / f"{year}0101T000000Z-tasks-{year}.sqlite3").touch()

    migrate_if_needed()

    assert not schema.pending()
    oldest, *_, newest = copies = sorted(folder.iterdir())
    assert len(copies) == COPIES_KEPT
    if connection.vendor == "sqlite":
        assert oldest.name.startswith("2002")
        with closing(sqlite3.connect(newest)) as copy:
            assert copy.execute("SELECT email FROM users_user").fetchall() == [(owner.email,)]
            (had,) = copy.execute("SELECT count(*) FROM django_migrations").fetchone()
        assert had < len(schema.applied())


def test_everything_refuses_a_database_from_a_newer_release(home):
    recorder = MigrationRecorder(connection)
    recorder.record_applied("tasks", "9999_later")
    try:
        for command in (["web", "--port=0"], ["worker"], ["runner"], ["token", "a@example.com"]):
            with pytest.raises(CommandError, match=r"newer Foundry .*tasks\.9999_later"):
                call_command(*command)
    finally:
        recorder.record_unapplied("tasks", "9999_later")
