"""What a page costs the database does not grow with the tables."""

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from foundry.inspector import tables
from foundry.inspector.tables import references_to
from tasks.models import Task
from tests.inspector.history import add_history, pages_of


def cost(admin, path):
    """The queries of a page, and the instructions that SQLite runs for them."""
    ticks = []
    connection.connection.set_progress_handler(lambda: ticks.append(1), 10)
    with CaptureQueriesContext(connection) as queries:
        admin.json(path)
    connection.connection.set_progress_handler(None, 10)
    return len(queries), len(ticks)


@pytest.mark.only_on("sqlite")
def test_ten_times_the_history_costs_the_same(admin, session, monkeypatch):
    monkeypatch.setattr(tables, "MOST_SCANNED", 100)
    admin.json("")
    add_history(session, 300)
    short = {name: cost(admin, path) for name, path in pages_of(session).items()}
    add_history(session, 2_700)
    for name, path in pages_of(session).items():
        queries, instructions = cost(admin, path)
        assert queries == short[name][0], name
        assert instructions < 1.3 * short[name][1], name


def test_lists_take_a_fixed_number_of_queries(admin, session, django_assert_num_queries):
    add_history(session, 100)
    pages = pages_of(session)
    # Two are for the session and its user.
    for name, number in {
        "overview": 13,
        "all jobs": 5,
        "the task's jobs": 8,
        "all events": 3,
    }.items():
        with django_assert_num_queries(number):
            admin.page(pages[name])


def test_an_actors_page_takes_a_few_queries_for_each_table(
    admin, session, django_assert_max_num_queries
):
    add_history(session, 100)
    with django_assert_max_num_queries(10 + 3 * len(references_to(Task))) as queries:
        admin.page(pages_of(session)["task"])
    assert all(" LIMIT " in query["sql"] for query in queries if "COUNT(" in query["sql"])
