"""The forward proxy of a sandbox that has no route of its own. It opens no TLS."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus

from aiohttp import web
from yarl import URL

from sandboxes.gateway import limits
from sandboxes.gateway.grants import Grant
from sandboxes.gateway.hosts import read_host, write_authority
from sandboxes.gateway.journal import Journal
from sandboxes.gateway.policy import Policy
from sandboxes.gateway.refusals import Refused
from sandboxes.gateway.relaying import UNREACHABLE, Body, end_to_end, relay
from sandboxes.gateway.upstream import Upstream, explain

PIECE = 256 * 1024


class Egress:
    def __init__(self, sandbox: str, grant: Grant, upstream: Upstream, journal: Journal) -> None:
        self.sandbox, self.upstream, self.journal = sandbox, upstream, journal
        self.policy = Policy(grant)
        # Each transfer's host and port, and whether that was allowed a private address.
        self._transfers: dict[asyncio.Task[object], tuple[str, int, bool]] = {}

    def follow(self, grant: Grant) -> None:
        """Take a new grant, and end the transfers that it no longer allows."""
        self.policy = Policy(grant)
        for task, (host, port, was_private) in self._transfers.items():
            try:
                if self.policy.admit(host, port) < was_private:
                    task.cancel()
            except Refused:
                task.cancel()

    async def tunnel(self, client: socket.socket, host: str, port: int, early: bytes) -> None:
        loop = asyncio.get_running_loop()
        with self._admitted(host, port) as may_be_private:
            with self._connecting(host, port):
                server, greeting = await self.upstream.dial(
                    host, port, may_be_private=may_be_private
                )
            with server, suppress(ExceptionGroup, OSError):
                await loop.sock_sendall(client, b"HTTP/1.1 200 Connection established\r\n\r\n")
                async with asyncio.timeout(None) as silence, asyncio.TaskGroup() as both:
                    tunnel = Tunnel(silence)
                    both.create_task(tunnel.copy(client, server, early))
                    both.create_task(tunnel.copy(server, client, greeting))

    async def forward(self, request: web.BaseRequest) -> web.StreamResponse:
        if request.method == "CONNECT":
            raise Refused(HTTPStatus.BAD_REQUEST, "CONNECT needs a connection of its own.")
        try:
            url = URL(request.raw_path, encoded=True)
            host, port = read_host(url.raw_host or ""), url.port or 0
            url = url.with_host(host).with_user(None)
        except ValueError:
            raise Refused(HTTPStatus.BAD_REQUEST, "The URL has no valid host.") from None
        if url.scheme != "http" or not port:
            raise Refused(HTTPStatus.BAD_REQUEST, "Use CONNECT for any URL but an http:// one.")
        body = Body(request)
        with self._admitted(host, port) as may_be_private:
            try:
                with self._connecting(host, port):
                    answer = await self.upstream.request(
                        request.method,
                        url,
                        may_be_private=may_be_private,
                        headers=end_to_end(request.headers),
                        data=body.pieces(),
                        auto_decompress=False,
                    )
            except Refused as refused:
                raise body.refusal or refused from None
            async with answer:
                return await relay(answer, request, end_to_end(answer.headers))

    @contextmanager
    def _admitted(self, host: str, port: int) -> Iterator[bool]:
        task = asyncio.current_task()
        assert task
        try:
            may_be_private = self.policy.admit(host, port)
            self._transfers[task] = (host, port, may_be_private)
            yield may_be_private
        except Refused as refused:
            if refused.cause:
                self._note(host, port, refused.cause)
            raise
        finally:
            self._transfers.pop(task, None)

    @contextmanager
    def _connecting(self, host: str, port: int) -> Iterator[None]:
        try:
            yield
        except asyncio.CancelledError:
            self._note(host, port, "")  # The request may have been sent.
            raise
        except (*UNREACHABLE, ValueError) as error:
            self._note(host, port, "")
            sentence = f"{write_authority(host, port)} could not be reached: {explain(error)}."
            raise Refused(HTTPStatus.BAD_GATEWAY, sentence) from None
        self._note(host, port, "")

    def _note(self, host: str, port: int, refusal: str) -> None:
        # The port of an open sandbox is the host's, so anyone there could have asked.
        if self.policy.network != "open":
            self.journal.note_contact(self.sandbox, host, port, refusal)


class Tunnel:
    def __init__(self, silence: asyncio.Timeout) -> None:
        self._silence, self._patience = silence, limits.SILENCE_SECONDS
        self._wait_anew()

    async def copy(self, source: socket.socket, target: socket.socket, piece: bytes) -> None:
        loop = asyncio.get_running_loop()
        while piece := piece or await loop.sock_recv(source, PIECE):
            self._wait_anew()
            async with asyncio.timeout(limits.STALL_SECONDS):
                await loop.sock_sendall(target, piece)
            piece = b""
            # Neither call waits while data flows, and other connections need their turn.
            await asyncio.sleep(0)
        target.shutdown(socket.SHUT_WR)
        # An end that has closed its half looks like one that has gone.
        self._patience = limits.KEEP_ALIVE_SECONDS
        self._wait_anew()

    def _wait_anew(self) -> None:
        if not self._silence.expired():
            self._silence.reschedule(asyncio.get_running_loop().time() + self._patience)
