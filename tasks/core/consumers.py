"""The base of every WebSocket consumer. A socket stays open only while its user has access."""

import asyncio
import json
import logging
import random
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from functools import cached_property
from importlib import import_module
from typing import Any
from urllib.parse import urlsplit
from uuid import uuid4

from autobahn.exception import Disconnected
from channels.consumer import get_handler_name
from channels.db import database_sync_to_async
from channels.exceptions import StopConsumer
from channels.generic.websocket import AsyncWebsocketConsumer
from channels.layers import get_channel_layer
from django.conf import settings
from django.contrib.auth import get_user
from django.core.exceptions import PermissionDenied
from django.db import Error
from django.http import Http404, HttpRequest
from django.http.request import split_domain_port, validate_host
from redis import RedisError

from foundry.core import live
from foundry.core.connections import Connection, Kind, registered
from foundry.core.cookies import own_cookies
from foundry.core.hub import Frame, hub
from users.models import User

logger = logging.getLogger(__name__)

FORBIDDEN = 4403
# Access is also checked at this interval, because an `access_changed` frame can be lost.
TICK_SECONDS = 15
# A socket with more frames than this waiting is closed. The browser reconnects and catches up.
MOST_WAITING_BYTES = 4 * 1024 * 1024


def is_own_origin(origin: str, host: str) -> bool:
    """Whether the origin is this server.

    The port must match, because browsers also send the cookie from other ports of the same host.
    """
    if origin.lower() == settings.FOUNDRY_URL.lower():
        return True
    known_host = validate_host(split_domain_port(host)[0], settings.ALLOWED_HOSTS)
    scheme = urlsplit(settings.FOUNDRY_URL).scheme
    return known_host and origin.lower() == f"{scheme}://{host}".lower()


class GuardedConsumer(AsyncWebsocketConsumer):
    kind: Kind
    user: User
    is_open = False

    def check_access(self) -> None:
        """Raise Http404 or PermissionDenied unless `self.user` may still have this socket."""

    async def opened(self) -> None:
        """Called after the socket is accepted."""

    async def tick(self) -> None:
        """Called every `TICK_SECONDS` seconds while access holds."""

    async def closed(self) -> None:
        """Called after an accepted socket has closed."""

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        """Handle the browser's messages, the hub's frames and the ticks, one at a time.

        Channels' own loop subscribes each socket in Redis, and starts a task for each frame.
        """
        self.scope, self.base_send = scope, send
        layer: Any = get_channel_layer()
        self.channel_layer, self.channel_name = layer, uuid4().hex
        self.joined = set[str]()
        self._inbox, self._waiting_bytes = asyncio.Queue[dict[str, Any]](), 0
        # `disconnect` is not called when a handler raises.
        async with AsyncExitStack() as self.cleanup:
            self.cleanup.callback(self._leave_all)
            self.cleanup.callback(asyncio.create_task(self._receive_forever(receive)).cancel)
            with suppress(StopConsumer):
                while True:
                    message = await self._inbox.get()
                    self._waiting_bytes -= getattr(message, "size", 0)
                    await self.dispatch(message)

    @cached_property
    def cookies(self) -> dict[str, str]:
        """Judged once, so that the socket outlasts its browser's move to the prefixed cookies."""
        return own_cookies(self._cookie_header)

    async def connect(self) -> None:
        headers = {name.decode(): value.decode("latin-1") for name, value in self.scope["headers"]}
        self._cookie_header = headers.get("cookie", "")
        origin, host = headers.get("origin", ""), headers.get("host", "")
        if not (is_own_origin(origin, host) and await self._allowed()):
            await self.close()
            return
        await self.join(live.group("user", self.user.pk))
        await self.accept()
        self.is_open = True
        listing = registered(Connection(self.kind, self.user.pk))
        self.registration = await self.cleanup.enter_async_context(listing)
        self.ticking = asyncio.create_task(self._tick_forever())
        self.cleanup.callback(self.ticking.cancel)
        await self.opened()

    async def disconnect(self, code: int) -> None:
        self.is_open = False
        self._leave_all()
        if hasattr(self, "ticking"):
            self.ticking.cancel()
            await self.closed()

    async def dispatch(self, message: dict[str, Any]) -> None:
        """Call the message's handler.

        This replaces Channels' method, which switches threads for each message to close database
        connections.
        """
        name = get_handler_name(message)
        handler: Callable[..., Any] | None = getattr(self, name, None)
        # A socket ignores group frames that it has no handler for. A refused socket ignores all.
        if handler and (self.is_open or name in ("websocket_connect", "websocket_disconnect")):
            try:
                await handler(message)
            except (RedisError, Error) as error:
                # The socket would miss frames, so close it and let the browser reconnect.
                logger.info("A socket closes: %s", error)
                self.is_open = False
                if name == "websocket_disconnect":
                    raise StopConsumer from None
                await self.close()

    async def join(self, group: str) -> None:
        self.joined.add(group)
        hub().join(group, self._hear)
        await self._require_frames()

    async def leave(self, group: str) -> None:
        self.joined.discard(group)
        hub().leave(group, self._hear)

    async def send(  # type: ignore[override]
        self, text_data: str | None = None, bytes_data: bytes | None = None, close: bool = False
    ) -> None:
        # Daphne refuses to send to a closed socket a moment before it reports the disconnect.
        with suppress(Disconnected):
            await super().send(text_data, bytes_data, close)

    async def send_frame(self, frame: dict[str, Any]) -> None:
        if isinstance(frame, Frame):
            await self.send(frame.for_pages)
        else:
            await self.send(json.dumps(frame, ensure_ascii=False))

    async def forbid(self) -> None:
        if self.is_open:
            self.is_open = False
            await self.close(FORBIDDEN)

    async def access_changed(self, frame: dict[str, Any]) -> None:
        if not await self._allowed():
            await self.forbid()

    async def time_passed(self, frame: dict[str, Any]) -> None:
        if not frame.get("is_allowed"):
            await self.access_changed(frame)
        if self.is_open:
            await self._require_frames()
            await self.tick()

    async def fell_behind(self, frame: dict[str, Any]) -> None:
        self.is_open = False
        await self.close()

    async def _require_frames(self) -> None:
        if not await hub().subscribed(*self.joined):
            raise RedisError("Redis is away.")

    def _hear(self, frame: Frame) -> None:
        if self._waiting_bytes > MOST_WAITING_BYTES:
            self._leave_all()
            waiting = [self._inbox.get_nowait() for _ in range(self._inbox.qsize())]
            self._inbox.put_nowait({"type": "fell_behind"})
            for message in waiting:
                if not isinstance(message, Frame):
                    self._inbox.put_nowait(message)
        else:
            self._waiting_bytes += frame.size
            self._inbox.put_nowait(frame)

    def _leave_all(self) -> None:
        while self.joined:
            hub().leave(self.joined.pop(), self._hear)

    async def _receive_forever(self, receive: Any) -> None:
        while True:
            self._inbox.put_nowait(await receive())

    async def _tick_forever(self) -> None:
        # After a restart all sockets connect at once, and their checks should not come at once.
        await asyncio.sleep(TICK_SECONDS * random.uniform(1 / 3, 1))
        while True:
            is_allowed = False
            # Frames go on meanwhile. Anything but a yes is checked again, with the frames held.
            with suppress(Error):
                is_allowed = await self._allowed()
            self._inbox.put_nowait({"type": "time_passed", "is_allowed": is_allowed})
            await asyncio.sleep(TICK_SECONDS)

    @database_sync_to_async
    def _allowed(self) -> bool:
        request = HttpRequest()
        store = import_module(settings.SESSION_ENGINE).SessionStore
        request.session = store(self.cookies.get(settings.SESSION_COOKIE_NAME))
        if not isinstance(user := get_user(request), User):
            return False
        self.user = user
        try:
            self.check_access()
        except (Http404, PermissionDenied):
            return False
        return True
