"""Passes bodies between a sandbox and a server, never faster than the slower of them."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Mapping
from http import HTTPStatus

from aiohttp import web
from multidict import CIMultiDict

from sandboxes.gateway import limits
from sandboxes.gateway.refusals import Refused

HOP_BY_HOP = {
    *("connection", "keep-alive", "proxy-authenticate", "proxy-authorization", "proxy-connection"),
    *("te", "trailer", "transfer-encoding", "upgrade", "expect", "host"),
}


def end_to_end(headers: Mapping[str, str], *without: str) -> CIMultiDict[str]:
    named = {name.strip().lower() for name in headers.get("Connection", "").split(",")}
    dropped = HOP_BY_HOP | named | set(without)
    return CIMultiDict([each for each in headers.items() if each[0].lower() not in dropped])


class Body:
    """A request's body, for a client to send on. `refusal` says why it was cut off, if it was."""

    def __init__(self, request: web.BaseRequest, largest: int | None = None) -> None:
        self.request, self.largest = request, largest
        self.refusal: Refused | None = None
        self._check(request.content_length or 0)

    def pieces(self) -> AsyncIterator[bytes] | None:
        return self._read() if self.request.body_exists else None

    async def _read(self) -> AsyncIterator[bytes]:
        request, size = self.request, 0
        if request.headers.get("Expect", "").lower() == "100-continue" and request.transport:
            request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        while True:
            try:
                async with asyncio.timeout(limits.STALL_SECONDS):
                    piece = await request.content.readany()
            except TimeoutError:
                self.refusal = Refused(HTTPStatus.REQUEST_TIMEOUT, "The request stopped halfway.")
                raise self.refusal from None
            if not piece:
                return
            self._check(size := size + len(piece))
            yield piece

    def _check(self, size: int) -> None:
        if self.largest and size > self.largest:
            sentence = f"A request to a model has at most {self.largest >> 20} MB."
            self.refusal = Refused(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, sentence)
            raise self.refusal


async def promptly(writing: Awaitable[None]) -> None:
    """Raise `TimeoutError` if the sandbox has stopped reading."""
    async with asyncio.timeout(limits.STALL_SECONDS):
        await writing


def break_off(request: web.BaseRequest) -> None:
    """End a response so that its reader cannot take it for a whole one."""
    if transport := request.transport:
        # Closing would wait for a reader that has stalled.
        (transport.abort if transport.get_write_buffer_size() else transport.close)()
