"""Every released row comes through the migrations, and today's models can read it."""

from tests.upgrade.expected_changes import after_migrating
from tests.upgrade.story.team import SECRET
from tests.upgrade.verdicts import expect_none, losses, lost_from_tables


def test_every_row_keeps_its_values(released_home, migrated_tables):
    expect_none(lost_from_tables(after_migrating(released_home.released_tables), migrated_tables))


def test_every_row_loads_and_loses_nothing_when_it_is_saved_again(migrated_tables):
    expect_none(
        loss
        for label, table in migrated_tables.items()
        for loss in losses(table["rows"], table["saved_again"], label)
    )


def test_every_secret_decrypts_to_what_it_was(released_home, migrated_tables):
    released = released_home.released_tables
    assert SECRET in released["tasks.Variable"]["secrets"].values()
    expect_none(lost_from_tables(released, migrated_tables, "secrets"))
