"""Passes a browser's requests and WebSockets on to a sandbox, through its supervisor."""

import asyncio
import re
import time
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar
from uuid import UUID

import aiohttp
from autobahn.exception import Disconnected
from yarl import URL

from tasks.previews import headers
from tasks.previews.addresses import OWN_PATHS
from tasks.previews.exchange import Exchange
from tasks.previews.visits import Visit

Opened = TypeVar("Opened")

TOKEN, PROBLEM = "foundry-token", "foundry-problem"
# For the app's answer to begin. A dev server may first compile the page.
SECONDS_TO_ANSWER = 5 * 60
SECONDS_TO_TAKE_A_MESSAGE = 30
LARGEST_MESSAGE = 16 * 1024 * 1024
MOST_MESSAGES, COUNTED_SECONDS = 10_000, 10
NORMAL = 1000
# What a page sends only to keep its socket open. That is no use of the preview.
HEARTBEAT = re.compile(r"(?=.{0,100}$).*(ping|pong|heartbeat)|.?$", re.IGNORECASE | re.DOTALL)
# Goes before a service worker's script, which might answer for the pages that sign a browser in.
SPARES_OWN_PATHS = (
    'addEventListener("fetch",(event)=>new URL(event.request.url).pathname'
    f'.startsWith("{OWN_PATHS}")&&event.stopImmediatePropagation());'
).encode()
FAILURES = (aiohttp.ClientError, OSError, ValueError)
ADDRESS = "127.0.0.1"

# The tasks and ports whose apps answer to `ADDRESS`, and not to localhost.
_by_address: deque[tuple[UUID, int]] = deque(maxlen=200)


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
    # Django refuses a name that is not among its allowed hosts, and some projects list only this.
    key = (visit.preview.task_id, visit.preview.port)
    if response.status == 400 and exchange.is_navigation and key not in _by_address:
        second: aiohttp.ClientResponse = await _open(visit, exchange, request, name=ADDRESS)
        if second.status < 400:
            response, second = second, response
            _by_address.append(key)
        second.close()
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
        if is_worker := "service-worker" in exchange.headers and response.status == 200:
            passed = [(name, value) for name, value in passed if name != "content-length"]
        await exchange.start(response.status, passed)
        if is_worker:
            await exchange.write(SPARES_OWN_PATHS, is_last=False)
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
            url, headers=sent, protocols=protocols, max_msg_size=LARGEST_MESSAGE, autoping=False
        )

    socket: aiohttp.ClientWebSocketResponse = await _open(visit, exchange, connect)
    async with socket:
        await exchange.send({"type": "websocket.accept", "subprotocol": socket.protocol})
        exchange.is_accepted = True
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
    exchange.has_ended = True
    await socket.close(code=_passable(message.get("code")) or NORMAL)


async def _to_browser(exchange: Exchange, socket: aiohttp.ClientWebSocketResponse) -> None:
    began, count = time.monotonic(), 0
    async for message in socket:
        if time.monotonic() - began > COUNTED_SECONDS:
            began, count = time.monotonic(), 0
        if (count := count + 1) > MOST_MESSAGES:
            return
        if message.type == aiohttp.WSMsgType.TEXT:
            await exchange.send({"type": "websocket.send", "text": message.data})
        elif message.type == aiohttp.WSMsgType.BINARY:
            await exchange.send({"type": "websocket.send", "bytes": message.data})
        elif message.type == aiohttp.WSMsgType.PING:
            await socket.pong(message.data)
        # Nothing above waits while messages are buffered, and other work must get its turn.
        await asyncio.sleep(0)
    if code := _passable(socket.close_code):
        exchange.has_ended = True
        await exchange.send({"type": "websocket.close", "code": code})


def _passable(code: int | None) -> int | None:
    """The code to close the other side with. Autobahn sends none of those for a failure."""
    if code in (0, NORMAL):
        return NORMAL
    return code if code and 3000 <= code <= 4999 else None


async def _open(
    visit: Visit,
    exchange: Exchange,
    call: Callable[[aiohttp.ClientSession, URL, headers.Headers], Awaitable[Opened]],
    *,
    name: str = "",
) -> Opened:
    """Make the call. If the supervisor is gone, find the next, and repeat it if that is safe."""
    preview, link = visit.preview, await visit.link()
    name = name or (ADDRESS if (preview.task_id, preview.port) in _by_address else "localhost")
    for may_repeat in (exchange.method in ("GET", "HEAD"), False):
        if link is None:
            raise NotListening
        endpoint, client = link
        url = URL(f"{endpoint.url}/ports/{preview.port}{exchange.target}", encoded=True)
        sent = [
            *headers.for_app(preview, exchange.header_list, loopback=name),
            (TOKEN, endpoint.token),
        ]
        if "service-worker" in exchange.headers:
            sent = [header for header in sent if header[0] != "accept-encoding"]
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
