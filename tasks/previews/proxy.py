"""Passes a browser's requests and WebSockets on to a sandbox, through its supervisor."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

import aiohttp
from autobahn.exception import Disconnected
from yarl import URL

from tasks.previews import headers
from tasks.previews.exchange import Exchange
from tasks.previews.visits import Visit

Opened = TypeVar("Opened")

TOKEN, PROBLEM = "foundry-token", "foundry-problem"
# For the app's answer to begin. A dev server may first compile the page.
SECONDS_TO_ANSWER = 5 * 60
SECONDS_TO_TAKE_A_MESSAGE = 30
LARGEST_MESSAGE = 16 * 1024 * 1024
# What a page sends only to keep its socket open. That is no use of the preview.
HEARTBEAT = re.compile(r"(?=.{0,100}$).*(ping|pong|heartbeat)|.?$", re.IGNORECASE | re.DOTALL)
FAILURES = (aiohttp.ClientError, OSError, ValueError)


class NotListening(Exception):
    """The task is asleep, or nothing has the port."""


class NoAnswer(Exception):
    """The app took the request, and gave no answer in HTTP."""


async def forward(visit: Visit, exchange: Exchange) -> None:
    body = await exchange.read_body()
    if body is not None:
        await _first_of(_answer(visit, exchange, body), exchange.receive())


async def _answer(visit: Visit, exchange: Exchange, body: bytes) -> None:
    def request(client: aiohttp.ClientSession, url: URL, sent: headers.Headers) -> Any:
        options: dict[str, Any] = {"headers": sent, "data": body or None, "allow_redirects": False}
        return client.request(exchange.method, url, **options)

    response: aiohttp.ClientResponse = await _open(visit, exchange, request)
    async with response:
        if problem := response.headers.get(PROBLEM):
            raise NotListening if problem == "closed" else NoAnswer
        if response.status < 200:
            raise NoAnswer
        visit.note_use()
        received = [
            (name.decode("latin-1"), value.decode("latin-1"))
            for name, value in response.raw_headers
        ]
        passed = headers.for_browser(visit.preview, received, framed=exchange.is_framed)
        await exchange.start(response.status, passed)
        try:
            while not response.content.at_eof():
                piece = await response.content.readany()
                await exchange.write(piece, is_last=response.content.at_eof())
            await exchange.write(b"", is_last=True)
        except FAILURES:
            await exchange.abort()


async def forward_socket(visit: Visit, exchange: Exchange) -> None:
    def connect(client: aiohttp.ClientSession, url: URL, sent: headers.Headers) -> Any:
        protocols = exchange.scope.get("subprotocols") or ()
        return client.ws_connect(
            url, headers=sent, protocols=protocols, max_msg_size=LARGEST_MESSAGE
        )

    socket: aiohttp.ClientWebSocketResponse = await _open(visit, exchange, connect)
    async with socket:
        await exchange.send({"type": "websocket.accept", "subprotocol": socket.protocol})
        with suppress(Disconnected, *FAILURES):
            await _first_of(_to_app(visit, exchange, socket), _to_browser(exchange, socket))


async def _to_app(
    visit: Visit, exchange: Exchange, socket: aiohttp.ClientWebSocketResponse
) -> None:
    while (message := await exchange.receive())["type"] == "websocket.receive":
        text = message.get("text")
        async with asyncio.timeout(SECONDS_TO_TAKE_A_MESSAGE):
            await (socket.send_bytes(message["bytes"]) if text is None else socket.send_str(text))
        if text is None or not HEARTBEAT.match(text):
            visit.note_use()
    await socket.close(code=_passable(message.get("code")))


async def _to_browser(exchange: Exchange, socket: aiohttp.ClientWebSocketResponse) -> None:
    async for message in socket:
        if message.type == aiohttp.WSMsgType.TEXT:
            await exchange.send({"type": "websocket.send", "text": message.data})
        elif message.type == aiohttp.WSMsgType.BINARY:
            await exchange.send({"type": "websocket.send", "bytes": message.data})
    await exchange.send({"type": "websocket.close", "code": _passable(socket.close_code)})


def _passable(code: int | None) -> int:
    """The other codes describe one connection, and may not be sent on another."""
    return code if code and 3000 <= code <= 4999 else 1000


async def _open(
    visit: Visit,
    exchange: Exchange,
    call: Callable[[aiohttp.ClientSession, URL, headers.Headers], Awaitable[Opened]],
) -> Opened:
    """Make the call. If the supervisor is gone, find the next, and repeat a call if that is safe."""
    link = await visit.link()
    for may_repeat in (exchange.method in ("GET", "HEAD"), False):
        if link is None:
            raise NotListening
        endpoint, client = link
        url = URL(f"{endpoint.url}/ports/{visit.preview.port}{exchange.target}", encoded=True)
        sent = [*headers.for_app(visit.preview, exchange.header_list), (TOKEN, endpoint.token)]
        try:
            async with asyncio.timeout(SECONDS_TO_ANSWER):
                return await call(client, url, sent)
        except (TimeoutError, aiohttp.WSServerHandshakeError):
            break
        except FAILURES as error:
            link = await visit.link(failed=link)
            if link and not (may_repeat or isinstance(error, aiohttp.ClientConnectorError)):
                break
    raise NoAnswer


async def _first_of(*work: Coroutine[Any, Any, Any]) -> None:
    """Run these until one ends, and raise what that one raised."""
    running = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for each in running:
            each.cancel()
    for each in done:
        each.result()
