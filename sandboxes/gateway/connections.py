"""A sandbox's HTTP connection: aiohttp's, with the limits that it lacks."""

import asyncio
from typing import Any, cast

from aiohttp import StreamReader, web
from aiohttp.http import RawRequestMessage
from aiohttp.streams import EMPTY_PAYLOAD
from yarl import URL

from sandboxes.gateway import limits

# What is read from a sandbox at a time. With asyncio's 256 KB, a hundred conversations that are
# sent at once would all be held whole while their servers are dialled.
PIECE = 16 * 1024


class Connection(web.RequestHandler):
    def __init__(self, server: web.Server, received: bytes, **options: Any) -> None:
        """`received` has already been read from the socket."""
        super().__init__(server, loop=asyncio.get_running_loop(), **options)
        self._received = received
        self._body: StreamReader = EMPTY_PAYLOAD
        self._backlog = 0  # the bytes of requests that have yet to begin
        self._stall: asyncio.TimerHandle | None = None

    @property
    def has_unsent_data(self) -> bool:
        return self._stall is not None

    def abort(self) -> None:
        # aiohttp forgets a transport that it has closed, although that stays open until it drains.
        self._link.abort()

    def begin(self, body: StreamReader) -> None:
        self._body = body
        self._backlog = max(0, self._backlog - limits.LARGEST_HEAD - body.total_bytes)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._link = cast(asyncio.Transport, transport)
        self._link.set_write_buffer_limits(0)  # So `pause_writing` tells of any unsent byte.
        self._link.max_size = PIECE  # type: ignore[attr-defined]
        super().connection_made(transport)
        received, self._received = self._received, b""
        self.data_received(received)

    def data_received(self, data: bytes) -> None:
        if self._body.is_eof():
            self._backlog += len(data)
        if self._backlog > limits.LARGEST_BACKLOG:
            return self.abort()
        try:
            super().data_received(data)
        except Exception:  # Some malformed URLs get past aiohttp, and asyncio would log each.
            return self.abort()
        # It queues the error in a body behind that body, whose reader would go on waiting.
        if not self._body.is_eof() and getattr(self, "_messages", None):
            self._body.set_exception(web.RequestPayloadError())

    def pause_writing(self) -> None:
        super().pause_writing()
        self._stall = asyncio.get_running_loop().call_later(limits.STALL_SECONDS, self.abort)

    def resume_writing(self) -> None:
        super().resume_writing()
        self._end_stall()

    def connection_lost(self, exc: BaseException | None) -> None:
        super().connection_lost(exc)
        self._end_stall()

    def _end_stall(self) -> None:
        if self._stall:
            self._stall.cancel()
        self._stall = None


def make_request(
    message: RawRequestMessage, body: StreamReader, connection: web.RequestHandler, *rest: Any
) -> web.BaseRequest:
    """The target is left in `raw_path` alone.

    aiohttp would turn https:// into http://, and abandon the connection over a bad host or port.
    """
    cast(Connection, connection).begin(body)
    writer, task = rest
    message = message._replace(url=URL("/"))
    return web.BaseRequest(message, body, connection, writer, task, asyncio.get_running_loop())
