"""The base of every WebSocket consumer. A socket stays open only while its user has access."""

import asyncio
import json
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from importlib import import_module
from typing import Any
from urllib.parse import urlsplit

from autobahn.exception import Disconnected
from channels.consumer import get_handler_name
from channels.db import database_sync_to_async
from channels.generic.websocket import AsyncWebsocketConsumer
from django.conf import settings
from django.contrib.auth import get_user
from django.core.exceptions import PermissionDenied
from django.http import Http404, HttpRequest, parse_cookie
from django.http.request import split_domain_port, validate_host
from redis import RedisError

from foundry.core import live
from foundry.core.connections import Connection, Kind, registered
from users.models import User

FORBIDDEN = 4403
# Access is also checked at this interval, because an `access_changed` frame can be lost.
TICK_SECONDS = 15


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
        # `disconnect` is not called when a handler raises.
        async with AsyncExitStack() as self.cleanup:
            try:
                await super().__call__(scope, receive, send)
            except RedisError:
                # Channels asks Redis for a mailbox before any handler runs.
                await send({"type": "websocket.close"})

    async def connect(self) -> None:
        headers = {name.decode(): value.decode("latin-1") for name, value in self.scope["headers"]}
        self.cookies, self.joined = parse_cookie(headers.get("cookie", "")), set[str]()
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
        await self.opened()

    async def disconnect(self, code: int) -> None:
        self.is_open = False
        with suppress(RedisError):
            for group in list(self.joined):
                await self.leave(group)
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
            except RedisError:
                # The socket would miss frames, so close it and let the browser reconnect.
                self.is_open = False
                await self.close()

    async def join(self, group: str) -> None:
        self.joined.add(group)
        await self.channel_layer.group_add(group, self.channel_name)

    async def leave(self, group: str) -> None:
        self.joined.discard(group)
        await self.channel_layer.group_discard(group, self.channel_name)

    async def send(  # type: ignore[override]
        self, text_data: str | None = None, bytes_data: bytes | None = None, close: bool = False
    ) -> None:
        # Daphne refuses to send to a closed socket a moment before it reports the disconnect.
        with suppress(Disconnected):
            await super().send(text_data, bytes_data, close)

    async def send_frame(self, frame: dict[str, Any]) -> None:
        await self.send(json.dumps(frame, ensure_ascii=False))

    async def forbid(self) -> None:
        if self.is_open:
            self.is_open = False
            await self.close(FORBIDDEN)

    async def access_changed(self, frame: dict[str, Any]) -> None:
        if not await self._allowed():
            await self.forbid()

    async def time_passed(self, frame: dict[str, Any]) -> None:
        await self.access_changed(frame)
        if self.is_open:
            await self.tick()

    async def _tick_forever(self) -> None:
        while True:
            await asyncio.sleep(TICK_SECONDS)
            try:
                # The tick goes through the socket's own channel, so that handlers never overlap.
                await self.channel_layer.send(self.channel_name, {"type": "time_passed"})
            except (RedisError, OSError):
                # No frame can reach this socket, so close it and let the browser reconnect.
                await self.close()
                return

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
