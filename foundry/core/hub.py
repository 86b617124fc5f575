"""Receives live frames: one Redis connection for a process, and one subscription for a group."""

import asyncio
import json
import logging
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

from channels.layers import get_channel_layer
from django.conf import settings
from redis import RedisError
from redis.asyncio import Connection, ConnectionPool

logger = logging.getLogger(__name__)

# Names and encoding are the channel layer's, so its `group_send` reaches a hub too.
CHANNEL_PREFIX = "asgi__group__"
RECONNECT_PAUSE_SECONDS = 0.5
SUBSCRIBE_TIMEOUT_SECONDS = 5


class Frame(dict[str, Any]):
    """All listeners get the same object, so none may change it."""

    # Its length in bytes as it arrived.
    size = 0

    @cached_property
    def for_pages(self) -> str:
        """The frame as JSON, without the events, which only the API's streams use."""
        return json.dumps({k: v for k, v in self.items() if k != "events"}, ensure_ascii=False)


# It runs on the event loop, between two reads from Redis, so it only takes note of the frame.
Listener = Callable[[Frame], None]


@dataclass
class Subscription:
    listeners: set[Listener] = field(default_factory=set)
    # True once Redis has confirmed it, or False if the connection failed first.
    confirmed: asyncio.Future[bool] = field(default_factory=asyncio.Future)


class Hub:
    """It is connected while it has listeners. After an outage, each gets a `recovered` frame."""

    def __init__(self) -> None:
        self._groups: dict[str, Subscription] = {}
        self._link: asyncio.Task[None] | None = None
        self._commands: asyncio.Queue[tuple[str, str]] | None = None
        self._unconfirmed: deque[Subscription] = deque()
        self._was_away = False

    def join(self, group: str, listener: Listener) -> None:
        """Add a listener. It may miss the frames that are sent before `subscribed` returns."""
        if group not in self._groups:
            self._groups[group] = Subscription()
            self._request("SUBSCRIBE", group)
        self._groups[group].listeners.add(listener)
        self._link = self._link or asyncio.create_task(self._stay_connected())

    def leave(self, group: str, listener: Listener) -> None:
        if subscription := self._groups.get(group):
            subscription.listeners.discard(listener)
            if not subscription.listeners:
                del self._groups[group]
                self._request("UNSUBSCRIBE", group)
        if self._link and not self._groups:
            self._link.cancel()
            self._link, self._commands, self._was_away = None, None, False
            self._unconfirmed.clear()

    @contextmanager
    def joined(self, listener: Listener, *groups: str) -> Iterator[None]:
        for group in groups:
            self.join(group, listener)
        try:
            yield
        finally:
            for group in groups:
                self.leave(group, listener)

    async def subscribed(self, *groups: str) -> bool:
        """Wait until the frames of these joined groups arrive. False if Redis is away."""
        answers = [self._groups[group].confirmed for group in groups if group in self._groups]
        if waiting := [answer for answer in answers if not answer.done()]:
            await asyncio.wait(waiting, timeout=SUBSCRIBE_TIMEOUT_SECONDS)
        return all(answer.done() and answer.result() for answer in answers)

    def _request(self, command: str, group: str) -> None:
        if self._commands is not None:
            self._commands.put_nowait((command, CHANNEL_PREFIX + group))
            if command == "SUBSCRIBE":
                self._unconfirmed.append(self._groups[group])

    async def _stay_connected(self) -> None:
        pool = ConnectionPool.from_url(settings.REDIS_URL, protocol=2)
        link = asyncio.current_task()
        while True:
            connection = pool.make_connection()  # type: ignore[no-untyped-call]
            try:
                await connection.connect()
                # The client can lose a cancellation, and the hub may have another link by now.
                if self._link is not link:
                    return
                await self._converse(connection)
            except (RedisError, OSError) as error:
                # It can also turn a cancellation into an error of its own.
                if self._link is not link:
                    return
                self._note_outage(error)
            finally:
                with suppress(RedisError, OSError):
                    await connection.disconnect(nowait=True)
            await asyncio.sleep(RECONNECT_PAUSE_SECONDS)

    async def _converse(self, connection: Connection) -> None:
        """Subscribe and read, until either fails."""
        self._commands = asyncio.Queue()
        for group in self._groups:
            self._request("SUBSCRIBE", group)
        writing = asyncio.create_task(self._write(connection, self._commands))
        reading = asyncio.create_task(self._read(connection))
        try:
            await asyncio.gather(writing, reading)
        finally:
            writing.cancel()
            reading.cancel()

    def _note_outage(self, error: Exception) -> None:
        if not self._was_away:
            logger.warning("Live updates pause: %s", error)
        self._commands, self._was_away = None, True
        self._unconfirmed.clear()
        for subscription in self._groups.values():
            if not subscription.confirmed.done():
                subscription.confirmed.set_result(False)
            subscription.confirmed = asyncio.Future()

    async def _write(
        self, connection: Connection, commands: asyncio.Queue[tuple[str, str]]
    ) -> None:
        while self._commands is commands:
            command = await commands.get()
            # The client would connect again unnoticed, without the other subscriptions.
            if not connection.is_connected:
                raise ConnectionResetError("Redis closed the connection.")
            await connection.send_command(*command, check_health=False)

    async def _read(self, connection: Connection) -> None:
        while True:
            kind, channel, data = await connection.read_response(
                disable_decoding=True, timeout=math.inf, push_request=True
            )
            if kind == b"message":
                self._receive(channel.decode().removeprefix(CHANNEL_PREFIX), data)
            elif kind == b"subscribe" and self._unconfirmed:
                self._confirm()

    def _confirm(self) -> None:
        """Redis answers subscriptions in the order in which they were asked for."""
        self._unconfirmed.popleft().confirmed.set_result(True)
        if self._was_away and not self._unconfirmed:
            self._was_away = False
            everyone = {each for group in self._groups.values() for each in group.listeners}
            _deliver(Frame(type="recovered"), everyone)

    def _receive(self, group: str, data: bytes) -> None:
        if subscription := self._groups.get(group):
            layer: Any = get_channel_layer()
            try:
                frame = Frame(layer.deserialize(data))
            except (ValueError, TypeError):
                logger.warning("A frame to %s cannot be read.", group)
            else:
                frame.size = len(data)
                _deliver(frame, subscription.listeners)


def _deliver(frame: Frame, listeners: set[Listener]) -> None:
    for listener in list(listeners):
        try:
            listener(frame)
        except Exception:
            logger.exception("A listener failed on a frame of the type %s.", frame.get("type"))


_hubs: WeakKeyDictionary[asyncio.AbstractEventLoop, Hub] = WeakKeyDictionary()


def hub() -> Hub:
    """The hub of the running event loop. A role has one loop."""
    loop = asyncio.get_running_loop()
    if loop not in _hubs:
        _hubs[loop] = Hub()
    return _hubs[loop]
