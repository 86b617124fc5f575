"""The release's backup restores into a new home, under today's code."""

import pytest

from tests.upgrade.expected_changes import after_restoring
from tests.upgrade.releases import TODAY
from tests.upgrade.servers import VersionedSite
from tests.upgrade.verdicts import expect_none, lost_from_tables


@pytest.fixture(scope="session")
def restored(released_home, database_urls, tmp_path_factory):
    folder, url = tmp_path_factory.mktemp("restored"), database_urls[1]
    site = VersionedSite(folder, released_home.model, TODAY, DATABASE_URL=url)
    site.command("restore", released_home.backup)
    return site, site.run_program("rows")


def test_every_row_is_restored(released_home, restored):
    _, tables = restored
    expect_none(lost_from_tables(after_restoring(released_home.released_tables), tables))


def test_secrets_decrypt_with_the_key_from_the_backup(released_home, restored):
    _, tables = restored
    forgotten = ("sandboxes.Sandbox", "githubdata.Identity")
    kept = {k: table for k, table in released_home.released_tables.items() if k not in forgotten}
    expect_none(lost_from_tables(kept, tables, "secrets"))


def test_every_stored_file_is_restored(released_home, restored):
    site, _ = restored
    files = site.stored_files()
    assert {name.partition("/")[0] for name in files} == {"archives", "attachments", "rescued"}
    assert files == released_home.released_files
