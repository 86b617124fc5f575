"""Lets the web role use its database connections again. Other roles keep a few of their own."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from django.db import connection
from django.db.backends.signals import connection_created

MOST_CONNECTIONS = 32
# Less than the supervisor waits for /healthz, or it would restart web while the database is away.
WAIT_SECONDS = 3
POOL = {
    "min_size": 2,
    "max_size": MOST_CONNECTIONS,
    "timeout": WAIT_SECONDS,
    "max_idle": 30,
    # The pauses between the pool's attempts double, and would outlast a long outage by minutes.
    # Once it has given up, the next request makes it try again at once.
    "reconnect_timeout": WAIT_SECONDS,
}


@contextmanager
def reusing_connections() -> Iterator[None]:
    """Enter this in the process that will use them: a pool does not survive a fork."""
    connection.close()
    # The connections of all threads share this dictionary.
    options = connection.settings_dict
    if connection.vendor == "postgresql":
        options.update(CONN_MAX_AGE=0, CONN_HEALTH_CHECKS=False)
        options["OPTIONS"]["pool"] = POOL
        connection_created.connect(_replace_if_dead)
    else:
        options.update(CONN_MAX_AGE=None)
    try:
        yield
    finally:
        if pool := getattr(connection, "pool", None):
            pool.close(timeout=1)


def return_connection() -> None:
    """Call this before a long wait, so that requests that wait cannot empty the pool.

    The next query takes another connection. A transaction keeps its own.
    """
    if "pool" in connection.settings_dict["OPTIONS"] and not connection.in_atomic_block:
        connection.close()


def _replace_if_dead(connection: Any, **_: Any) -> None:
    """After a restart of PostgreSQL, drop all of the pool's dead connections together.

    The check that CONN_HEALTH_CHECKS turns on pauses after each, until the request times out.
    """
    if not connection.is_usable():
        connection.close()
        connection.pool.check()
        connection.connect()
