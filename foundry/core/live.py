"""Publishes frames to Channels groups. A frame may be lost: the database is the only truth."""

import asyncio
import logging
import os
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import cache
from typing import Any
from uuid import uuid4

from channels.layers import get_channel_layer
from django.conf import settings
from django.db import transaction
from redis import RedisError
from redis.asyncio import ConnectionPool

logger = logging.getLogger(__name__)

SEND_TIMEOUT = 2
RETRY_PAUSE = 0.5
# The channel layer raises RuntimeError when its reader and a new subscriber reconnect at once.
OUTAGES = (RedisError, OSError, RuntimeError)
# The group of all listeners in this process. It gets a `recovered` frame after an outage.
THIS_PROCESS = f"process.{uuid4().hex}"


def group(kind: str, key: object) -> str:
    """The group of one `user`, `org`, `task` or `session`."""
    return f"{kind}.{key}"


def publish(group: str, kind: str, **fields: Any) -> None:
    """Send a frame once the current transaction has committed. Fields are plain JSON values."""
    transaction.on_commit(lambda: send(group, kind, **fields), robust=True)


def send(group: str, kind: str, **fields: Any) -> None:
    layer = get_channel_layer()
    assert layer is not None
    sending = asyncio.wait_for(layer.group_send(group, {"type": kind, **fields}), SEND_TIMEOUT)
    try:
        asyncio.run_coroutine_threadsafe(sending, _loop(os.getpid())).result()
    except (RedisError, OSError) as error:
        # Normal for a command that runs while the server is down.
        logger.info("A live update was not sent: %s", error)


@asynccontextmanager
async def listening(*groups: str) -> AsyncIterator[asyncio.Event]:
    """An event that is set by any frame to these groups, and whenever one may have been missed."""
    layer, hint = get_channel_layer(), asyncio.Event()
    groups = (*groups, THIS_PROCESS)
    assert layer is not None

    async def listen() -> None:
        while True:
            try:
                channel = await layer.new_channel()
                for name in groups:
                    await layer.group_add(name, channel)
                try:
                    while True:
                        hint.set()
                        await layer.receive(channel)
                finally:
                    for name in groups:
                        await layer.group_discard(name, channel)
            except OUTAGES:
                if (task := asyncio.current_task()) and task.cancelling():
                    return
                await asyncio.sleep(1)

    listener = asyncio.create_task(listen())
    try:
        yield hint
    finally:
        listener.cancel()


async def announce_recoveries() -> None:
    """Tell this process's listeners whenever Redis is back after an outage.

    The channel layer reconnects silently, so this keeps an idle connection to notice outages.
    """
    layer = get_channel_layer()
    assert layer is not None
    pool = ConnectionPool.from_url(settings.REDIS_URL, socket_timeout=None)
    async with listening() as heard:
        while True:
            canary = pool.make_connection()  # type: ignore[no-untyped-call]
            try:
                with suppress(RedisError, OSError):
                    await canary.send_command("BLPOP", "foundry:nothing", 0)
                    heard.clear()
                    # Repeat until the frame arrives, which proves that the layer has subscribed
                    # again.
                    while not heard.is_set():
                        await layer.group_send(THIS_PROCESS, {"type": "recovered"})
                        await asyncio.sleep(RETRY_PAUSE)
                    await canary.read_response()
            finally:
                await canary.disconnect(nowait=True)
            await asyncio.sleep(RETRY_PAUSE)


class OutageInOneLine(logging.Filter):
    """Shortens the traceback that the channel layer logs every second while Redis is down."""

    def filter(self, record: logging.LogRecord) -> bool:
        if record.exc_info and isinstance(error := record.exc_info[1], OUTAGES):
            record.msg, record.args, record.exc_info = "Live updates pause: %s", (error,), None
        return True


logging.getLogger("channels_redis.pubsub").addFilter(OutageInOneLine())


@cache
def _loop(pid: int) -> asyncio.AbstractEventLoop:
    """The event loop for all sends of one process, since the layer opens a connection per loop."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="live", daemon=True).start()
    return loop
