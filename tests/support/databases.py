"""A test of what only one database has belongs to that one's run, and is no skip in the other's."""

import pytest
from django.conf import settings
from django.db import connection

from tests.support.migrated import copy_migrated_database


def pytest_configure(config):
    config.addinivalue_line("markers", "only_on(vendor): it is about sqlite, or postgresql, alone")


def pytest_collection_modifyitems(config, items):
    marked = {item: mark for item in items if (mark := item.get_closest_marker("only_on"))}
    if foreign := [item for item, mark in marked.items() if mark.args != (connection.vendor,)]:
        config.hook.pytest_deselected(items=foreign)
        items[:] = [item for item in items if item not in foreign]


@pytest.fixture(scope="session")
def django_db_setup(request, django_test_environment, django_db_blocker):
    """SQLite starts from a copy. On PostgreSQL the migrations run, which tests them there."""
    if connection.vendor == "sqlite":
        copy_migrated_database(settings.FOUNDRY_HOME)
    else:
        request.getfixturevalue("django_db_setup")
