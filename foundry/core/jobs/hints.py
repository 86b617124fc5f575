"""Tells the workers, through django-q2, that there is something to do.

If a hint is lost, the sweep sends another.
"""

import logging
import threading
import time
from functools import cache
from typing import Any

from django.conf import settings
from django_q.brokers import get_broker, redis_broker
from django_q.tasks import async_task
from redis import Redis, RedisError

from foundry.core import presence
from foundry.core.jobs import pool_link

logger = logging.getLogger(__name__)

# An idle worker returns from Redis this often, so that it notices a dead connection.
WAIT_SECONDS = 10
RECONNECT_SECONDS = 0.5

_kept = threading.Event()


class Broker(redis_broker.Redis):  # type: ignore[misc]
    """Waits for longer than the stock broker, and reconnects promptly when Redis restarts."""

    @staticmethod
    def get_connection(list_key: str | None = None) -> Redis:
        return presence.redis()

    def dequeue(self) -> Any:
        try:
            popped: Any = _blocking_client().blpop([self.list_key], WAIT_SECONDS)
        except RedisError:
            # Hints are being lost.
            pool_link.request_sweep()
            time.sleep(RECONNECT_SECONDS)
            return None
        return popped and [(None, popped[1])]

    def set_stat(self, key: str, value: str, timeout: int) -> None:
        """Does nothing, because nothing reads django-q2's statistics."""


def send(count: int = 1) -> None:
    """Have `count` workers look for a job that is ready."""
    for _ in range(count):
        _send("foundry.core.jobs.worker.run_next_job")


def keep() -> None:
    """Like `send`, but a worker whose job has ended keeps the hint. It is warmer than the spare."""
    if pool_link.is_connected():
        _kept.set()
    else:
        send()


def take_kept() -> bool:
    was_kept = _kept.is_set()
    _kept.clear()
    return was_kept


def request_sweep() -> None:
    """Have a pool sweep, so that it learns of a job that is due before its next sweep."""
    _send("foundry.core.jobs.pool_link.request_sweep")


def probe() -> bool:
    """Have a worker report for the health check. Returns whether Redis took the hint."""
    return _send("foundry.core.presence.beat", "worker")


def unread() -> bool:
    try:
        return bool(get_broker().queue_size())
    except RedisError:
        return False


def _send(function: str, *arguments: str) -> bool:
    try:
        async_task(function, *arguments)
    except RedisError as error:
        # Normal for a command that runs while the server is down.
        logger.info("A hint was not sent: %s", error)
        return False
    return True


@cache
def _blocking_client() -> Redis:
    client: Redis = Redis.from_url(
        settings.REDIS_URL, socket_connect_timeout=2, socket_timeout=WAIT_SECONDS + 3
    )
    return client
