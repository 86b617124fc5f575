"""A test of what only one database has belongs to that one's run, and is no skip in the other's."""

from django.db import connection


def pytest_configure(config):
    config.addinivalue_line("markers", "only_on(vendor): it is about sqlite, or postgresql, alone")


def pytest_collection_modifyitems(config, items):
    marked = {item: mark for item in items if (mark := item.get_closest_marker("only_on"))}
    if foreign := [item for item, mark in marked.items() if mark.args != (connection.vendor,)]:
        config.hook.pytest_deselected(items=foreign)
        items[:] = [item for item in items if item not in foreign]
