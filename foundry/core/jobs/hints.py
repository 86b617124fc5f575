"""Tells django-q2's workers that a job is ready. If a hint is lost, the sweep sends another."""

import logging
import time
from typing import Any

from django_q.brokers import get_broker, redis_broker
from django_q.tasks import async_task
from redis import Redis, RedisError

from foundry.core import presence

logger = logging.getLogger(__name__)


class Broker(redis_broker.Redis):  # type: ignore[misc]
    """Reconnects promptly when Redis restarts. The stock broker would pause for ten seconds."""

    @staticmethod
    def get_connection(list_key: str | None = None) -> Redis:
        return presence.redis()

    def dequeue(self) -> Any:
        try:
            return super().dequeue()
        except RedisError:
            time.sleep(0.5)
            return None

    def set_stat(self, key: str, value: str, timeout: int) -> None:
        """Does nothing, because nothing reads django-q2's statistics."""


def send(count: int = 1) -> None:
    try:
        for _ in range(count):
            async_task("foundry.core.jobs.worker.run_next_job")
    except RedisError as error:
        # Normal for a command that runs while the server is down.
        logger.info("A hint was not sent: %s", error)


def unread() -> bool:
    try:
        return bool(get_broker().queue_size())
    except RedisError:
        return False
