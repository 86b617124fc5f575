"""The tests' database, and the choice of tests for each kind of database.

Every test runs on SQLite. A test that uses the database runs on PostgreSQL too, unless it lies in
one of `OTHER_SUBJECTS` or is slow. A test is slow if it needs a sandbox, GitHub or Stripe. These
slow tests still run on PostgreSQL:

- each that commits real transactions and needs no sandbox;
- each whose name or code matches `DATABASE_WORDS`;
- the first of each file, as a sample of that feature's SQL.

The markers overrule this choice, and `--all-tests` turns it off.
"""

import inspect
import re

import pytest
from django.conf import settings
from django.db import connection

from tests.support.migrated import copy_migrated_database

MARKERS = [
    "only_on(vendor): it is about sqlite, or postgresql, alone",
    "both_databases: it runs on PostgreSQL too, although it is slow",
    "sqlite_is_enough: it is slow, and other tests run its SQL on PostgreSQL",
]
SLOW_FIXTURES = {"tools", "github", "stripe"}
# They are slow because they repeat the same queries many times.
SLOW_FILES = {"test_query_counts.py", "test_random_walk.py"}
# These folders test git, shells and sandboxes. Only their tests of released rows need PostgreSQL.
OTHER_SUBJECTS = {"git", "merging", "review", "sandboxes", "terminal"}
# Where SQLite and PostgreSQL differ: concurrency, constraints, odd or long text, search, old rows.
DATABASE_WORDS = re.compile(
    r"Thread|select_for_update|IntegrityError|DataError|\.cursor\(|\\x00|\\u0000|\\ud[89a-f]"
    r'|" \* \d[\d_]{2}|(?<![a-z])(search|migrat|released)(?!\()'
)


def pytest_addoption(parser):
    parser.addoption("--all-tests", action="store_true", help="also the slow ones, on PostgreSQL")


def pytest_configure(config):
    for marker in MARKERS:
        config.addinivalue_line("markers", marker)


# A wrapper runs before pytest-django reorders the tests and before `-k` leaves some out.
@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config, items):
    runs_all = connection.vendor == "sqlite" or config.getoption("--all-tests")
    samples = {item.path: item for item in reversed(items) if is_slow(item)}
    left_out = set()
    for item in items:
        if only_on := item.get_closest_marker("only_on"):
            runs = only_on.args == (connection.vendor,)
        else:
            runs = runs_all or runs_on_postgresql(item, is_first=samples.get(item.path) is item)
        if not runs:
            left_out.add(item)
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]
    return (yield)


def runs_on_postgresql(item, *, is_first):
    if item.get_closest_marker("both_databases"):
        return True
    if item.get_closest_marker("sqlite_is_enough") or not uses_database(item):
        return False
    if not OTHER_SUBJECTS.isdisjoint(item.nodeid.partition("::")[0].split("/")):
        return "released" in item.path.name
    if not is_slow(item) or (commits(item) and "tools" not in item.fixturenames):
        return True
    return is_first or DATABASE_WORDS.search(f"{item.nodeid} {inspect.getsource(item.function)}")


def uses_database(item):
    return item.get_closest_marker("django_db") or {"db", "transactional_db"} & {*item.fixturenames}


def commits(item):
    marker = item.get_closest_marker("django_db")
    return "transactional_db" in item.fixturenames or (marker and marker.kwargs.get("transaction"))


def is_slow(item):
    return item.path.name in SLOW_FILES or not SLOW_FIXTURES.isdisjoint(item.fixturenames)


@pytest.fixture(scope="session")
def django_db_setup(request, django_test_environment, django_db_blocker):
    """SQLite starts from a copy. On PostgreSQL the migrations run, which tests them there."""
    if connection.vendor == "sqlite":
        copy_migrated_database(settings.FOUNDRY_HOME)
    else:
        request.getfixturevalue("django_db_setup")
