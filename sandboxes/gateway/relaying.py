"""Passes bodies between a sandbox and a server, never faster than the slower of them."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from http import HTTPStatus

from aiohttp import ClientError, ClientResponse, HttpVersion11, web
from aiohttp.http import HttpProcessingError
from multidict import CIMultiDict

from sandboxes.gateway import limits
from sandboxes.gateway.refusals import Refused

UNREACHABLE = (OSError, ClientError, HttpProcessingError)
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
            except (web.RequestPayloadError, HttpProcessingError):
                self.refusal = Refused(HTTPStatus.BAD_REQUEST, "The body is malformed.")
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


async def relay(
    answer: ClientResponse,
    request: web.BaseRequest,
    headers: CIMultiDict[str],
    inspect: Callable[[bytes], bytes] = bytes,
) -> web.StreamResponse:
    """Pass each piece on as it comes. An answer that breaks off does so for the sandbox too."""
    response = web.StreamResponse(status=answer.status, headers=headers)
    if request.version < HttpVersion11:
        response.force_close()  # It knows no chunks, so nothing else may mark the end.
    try:
        await response.prepare(request)
        while piece := await next_piece(answer):
            await response.write(inspect(piece))
    except UNREACHABLE:
        if request.transport:
            request.transport.close()
    return response


async def next_piece(answer: ClientResponse) -> bytes:
    # aiohttp's own limit stops at a malformed chunk, and the reader would wait for ever.
    async with asyncio.timeout(limits.SILENCE_SECONDS):
        return await answer.content.readany()
