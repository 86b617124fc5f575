"""One sandbox's own socket. The socket tells who is asking, and so whose grant and limits apply."""

import asyncio
import logging
import os
import socket
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from typing import cast

from aiohttp import web

from sandboxes.gateway import limits
from sandboxes.gateway.budgets import Budgets
from sandboxes.gateway.connections import PIECE, Connection, make_request
from sandboxes.gateway.egress import Egress
from sandboxes.gateway.grants import Grant, Settings
from sandboxes.gateway.heads import check_size, read_connect, read_head
from sandboxes.gateway.journal import Journal
from sandboxes.gateway.model_calls import ModelCalls
from sandboxes.gateway.refusals import Refused
from sandboxes.gateway.upstream import Upstream

# aiohttp logs each malformed request, with which a sandbox could fill the disk.
SILENT = logging.Logger("requests", logging.CRITICAL)
logger = logging.getLogger(__name__)

# Relative to the gateway's folder, because the path of a socket has at most 100 bytes.
SOCKETS = Path("sockets")
SOCKET_NAME = "gateway.sock"


class Listener:
    def __init__(
        self, sandbox: str, grant: Grant, settings: Settings, journal: Journal, budgets: Budgets
    ) -> None:
        self.grant, self.upstream = grant, Upstream(settings)
        self.egress = Egress(sandbox, grant, self.upstream, journal)
        self.models = ModelCalls(sandbox, grant, self.upstream, journal, budgets)
        self.socket = _bind(sandbox, grant)
        self.requests = 0
        self._http = web.Server(
            self._answer, request_factory=make_request, handler_cancellation=True
        )
        # Tunnels, and the connections whose first head is being read.
        self._links: set[asyncio.Task[None]] = set()
        self._accepting = asyncio.create_task(self._accept())

    @property
    def is_busy(self) -> bool:
        is_sending = any(connection.has_unsent_data for connection in self._connections)
        return bool(self.requests or self._links or is_sending)

    @property
    def _connections(self) -> list[Connection]:
        return cast(list[Connection], self._http.connections)

    def follow(self, grant: Grant) -> None:
        self.grant = self.models.grant = grant
        self.egress.follow(grant)

    async def close(self) -> None:
        tasks = [self._accepting, *self._links]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        self.socket.close()
        for connection in self._connections:
            connection.abort()
        await self.upstream.close()

    async def _accept(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                link, _ = await loop.sock_accept(self.socket)
            except OSError as error:
                logger.warning("A connection could not be accepted: %s", error)
                await asyncio.sleep(1)
                continue
            excess = len(self._links) + len(self._http.connections) - limits.MOST_CONNECTIONS
            if excess >= limits.MOST_REFUSALS:
                link.close()
            else:
                task = asyncio.create_task(self._serve(link, is_one_too_many=excess >= 0))
                self._links.add(task)
                task.add_done_callback(self._links.discard)
            # Accepting does not wait while connections pour in, and others need their turn.
            await asyncio.sleep(0)

    async def _serve(self, link: socket.socket, *, is_one_too_many: bool) -> None:
        with link, suppress(OSError):
            try:
                head, rest = await _first_head(link)
                if is_one_too_many:
                    sentence = (
                        f"A sandbox has at most {limits.MOST_CONNECTIONS} connections at once."
                    )
                    raise Refused(HTTPStatus.TOO_MANY_REQUESTS, sentence)
                if head.startswith(b"CONNECT "):
                    await self.egress.tunnel(link, *read_connect(head), rest)
                else:
                    await self._hand_over(socket.socket(fileno=link.detach()), head + rest)
            except Refused as refused:
                await _refuse(link, refused)

    async def _hand_over(self, link: socket.socket, received: bytes) -> None:
        connection = Connection(
            self._http,
            received,
            auto_decompress=False,
            keepalive_timeout=limits.KEEP_ALIVE_SECONDS,
            max_line_size=limits.LARGEST_HEAD,
            max_field_size=limits.LARGEST_HEAD,
            read_bufsize=PIECE // 2,
            access_log=None,
            logger=SILENT,
        )
        await asyncio.get_running_loop().connect_accepted_socket(lambda: connection, link)

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        # A client that ignores NO_PROXY names the gateway itself.
        own = f"http://127.0.0.1:{self.grant.port}"
        target = request.raw_path
        path = target.removeprefix(own) if target.startswith(f"{own}/") else target
        is_for_a_model = path.startswith("/")
        self.requests += 1
        try:
            check_size(request.raw_headers, target)
            if is_for_a_model:
                return await self.models.forward(request, path)
            return await self.egress.forward(request)
        except Refused as refused:
            return refused.for_an_agent() if is_for_a_model else refused.for_a_client()
        finally:
            self.requests -= 1


async def _first_head(link: socket.socket) -> tuple[bytes, bytes]:
    try:
        async with asyncio.timeout(limits.HEAD_SECONDS):
            return await read_head(link)
    except TimeoutError:
        sentence = f"The head of a request must arrive within {limits.HEAD_SECONDS:g} seconds."
        raise Refused(HTTPStatus.REQUEST_TIMEOUT, sentence) from None


async def _refuse(link: socket.socket, refused: Refused) -> None:
    loop = asyncio.get_running_loop()
    async with asyncio.timeout(1):
        await loop.sock_sendall(link, refused.as_bytes())
        link.shutdown(socket.SHUT_WR)
        # Closing with unread data resets the connection, and the answer could be lost.
        while await loop.sock_recv(link, 64 * 1024):  # noqa: ASYNC110 - it only yields
            await asyncio.sleep(0)


def _bind(sandbox: str, grant: Grant) -> socket.socket:
    if grant.is_forwarded:
        path = SOCKETS / sandbox / SOCKET_NAME
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        listening = socket.create_server(os.fspath(path), family=socket.AF_UNIX, backlog=512)
        # The sandbox may be another user's. The gateway's folder keeps everyone else out.
        path.chmod(0o666)
    else:
        listening = socket.create_server(("127.0.0.1", grant.port), backlog=512)
    listening.setblocking(False)
    return listening
