"""Tells open inspector pages which keys' jobs have changed. Does nothing while none is open."""

import time
from functools import lru_cache

from django.db import transaction
from redis import RedisError

from foundry.core import live, presence

GROUP = "queue"
WATCHER = "queue-watcher"
# The seconds that a process may take to notice that an inspector page is open.
LAG_SECONDS = 1


def announce(key: str) -> None:
    transaction.on_commit(lambda: _send(key), robust=True)


def _send(key: str) -> None:
    if _is_watched(time.monotonic() // LAG_SECONDS):
        live.send(GROUP, "jobs_changed", key=key)


@lru_cache(maxsize=1)
def _is_watched(period: float) -> bool:
    try:
        return presence.is_present(WATCHER)
    except RedisError:
        return False
