"""Publishes frames to Channels groups. A frame may be lost: the database is the only truth."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from typing import Any
from uuid import uuid4

from channels.layers import get_channel_layer
from django.conf import settings
from django.db import transaction
from redis import Redis, RedisError

from foundry.core.hub import CHANNEL_PREFIX, RECONNECT_PAUSE_SECONDS, hub

logger = logging.getLogger(__name__)

SEND_TIMEOUT = 2
RETRY_PAUSE = RECONNECT_PAUSE_SECONDS
# The channel layer raises RuntimeError when its reader and a new subscriber reconnect at once.
OUTAGES = (RedisError, OSError, RuntimeError)
# The group of all who are `listening` in this process.
THIS_PROCESS = f"process.{uuid4().hex}"


def group(kind: str, key: object) -> str:
    """The group of one `user`, `org`, `task` or `session`."""
    return f"{kind}.{key}"


def publish(group: str, kind: str, **fields: Any) -> None:
    """Send a frame once the current transaction has committed. Fields are plain JSON values."""
    transaction.on_commit(lambda: send(group, kind, **fields), robust=True)


def send(group: str, kind: str, **fields: Any) -> None:
    layer: Any = get_channel_layer()
    frame = layer.serialize({"type": kind, **fields})
    try:
        _publisher(settings.REDIS_URL).publish(CHANNEL_PREFIX + group, frame)
    except (RedisError, OSError) as error:
        # Normal for a command that runs while the server is down.
        logger.info("A live update was not sent: %s", error)


@asynccontextmanager
async def listening(*groups: str) -> AsyncIterator[asyncio.Event]:
    """An event that is set by any frame to these groups, and whenever one may have been missed."""
    hint, groups = asyncio.Event(), (*groups, THIS_PROCESS)
    with hub().joined(lambda frame: hint.set(), *groups):
        subscribing = asyncio.create_task(hub().subscribed(*groups))
        subscribing.add_done_callback(lambda _: hint.set())
        try:
            yield hint
        finally:
            subscribing.cancel()


async def announce_recoveries() -> None:
    """Send `recovered` to `THIS_PROCESS` after each outage.

    Only code that receives through the channel layer needs this. The hub tells its own listeners.
    """
    recovered = asyncio.Event()
    with hub().joined(lambda frame: recovered.set() if not frame.size else None, THIS_PROCESS):
        while await recovered.wait():
            recovered.clear()
            # The layer tries to subscribe again once a second.
            await asyncio.sleep(1 + RETRY_PAUSE)
            await asyncio.to_thread(send, THIS_PROCESS, "recovered")


class OutageInOneLine(logging.Filter):
    """Shortens the traceback that the channel layer logs every second while Redis is down."""

    def filter(self, record: logging.LogRecord) -> bool:
        if record.exc_info and isinstance(error := record.exc_info[1], OUTAGES):
            record.msg, record.args, record.exc_info = "Live updates pause: %s", (error,), None
        return True


logging.getLogger("channels_redis.pubsub").addFilter(OutageInOneLine())


@cache
def _publisher(url: str) -> Redis:
    client: Redis = Redis.from_url(
        url, socket_connect_timeout=SEND_TIMEOUT, socket_timeout=SEND_TIMEOUT
    )
    return client
