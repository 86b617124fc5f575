"""One sandbox's connections to the world: directly, or through the server's own proxy.

A name is resolved once, its addresses are judged, and those same addresses are dialled.
"""

import asyncio
import base64
import os
import re
import socket
import ssl
from contextlib import suppress
from functools import cache
from typing import Any
from weakref import WeakSet

import aiohappyeyeballs
import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult
from yarl import URL

from foundry.core.addresses import bypasses_proxy
from sandboxes.gateway import limits
from sandboxes.gateway.grants import Settings
from sandboxes.gateway.heads import read_head
from sandboxes.gateway.hosts import address_in, read_host, write_authority
from sandboxes.gateway.policy import require_public
from sandboxes.gateway.refusals import Refused

NUMERIC = socket.AI_NUMERICHOST | socket.AI_NUMERICSERV


class UnusableProxy(ValueError):
    """Its text is ours, and so holds no password."""


class Upstream:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._look_ups = asyncio.Semaphore(limits.MOST_LOOK_UPS)
        self._answers: dict[tuple[str, int], list[Any]] = {}
        # One pool for each kind, or a connection to a private address could be used again.
        self._sessions: dict[tuple[bool, str, bool], aiohttp.ClientSession] = {}
        self._sockets: WeakSet[socket.socket] = WeakSet()

    async def request(
        self, method: str, url: URL, *, may_be_private: bool, **options: Any
    ) -> aiohttp.ClientResponse:
        host, port = url.raw_host or "", url.port or 0
        # aiohttp asks the resolver about nothing that looks like an address, however it is spelled.
        if not address_in(host):
            url = url.with_host(host := read_host(host))
        proxy = self._proxy_for(host)
        if not may_be_private and (proxy or address_in(host)):
            async with asyncio.timeout(limits.CONNECT_SECONDS):
                await self._judge_ahead(host, port)
        session = self._session(may_be_private or bool(proxy))
        return await session.request(method, url, proxy=proxy, allow_redirects=False, **options)

    async def dial(
        self, host: str, port: int, *, may_be_private: bool
    ) -> tuple[socket.socket, bytes]:
        """Return a connection, and whatever has already been read from it."""
        async with asyncio.timeout(limits.CONNECT_SECONDS):
            if not (proxy := self._proxy_for(host)):
                return await self._connect(host, port, may_be_private=may_be_private), b""
            if not may_be_private:
                await self._judge_ahead(host, port)
            return await self._connect_through(proxy, write_authority(host, port))

    async def resolve(self, host: str, port: int, *, may_be_private: bool) -> list[Any]:
        if address_in(host):
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=NUMERIC)
        else:
            found = self._answers.get((host, port)) or await self._look_up(host, port)
        if not may_be_private:
            require_public([str(each[4][0]) for each in found], host, port)
        return found

    async def close(self) -> None:
        for session in self._sessions.values():
            await session.close()

    async def _look_up(self, host: str, port: int) -> list[Any]:
        """An install opens a tunnel for each package, and name servers drop part of a burst."""
        loop = asyncio.get_running_loop()
        # A cancelled look-up still holds its thread, and so must keep its place.
        await self._look_ups.acquire()
        if found := self._answers.get((host, port)):
            self._look_ups.release()  # Another has answered meanwhile.
            return found
        asking = loop.run_in_executor(None, socket.getaddrinfo, host, port, 0, socket.SOCK_STREAM)
        asking.add_done_callback(self._end_look_up)
        found = self._answers[host, port] = await asyncio.shield(asking)
        loop.call_later(limits.ANSWER_SECONDS, self._answers.pop, (host, port), None)
        return found

    def _end_look_up(self, asking: asyncio.Future[Any]) -> None:
        self._look_ups.release()
        asking.exception()  # Otherwise asyncio would log that nobody waited for it.

    async def _judge_ahead(self, host: str, port: int) -> None:
        if address_in(host):
            return require_public([host], host, port)
        # Behind a proxy, often only the proxy can resolve public names.
        with suppress(socket.gaierror):
            await self.resolve(host, port, may_be_private=False)

    async def _connect(self, host: str, port: int, *, may_be_private: bool) -> socket.socket:
        found = await self.resolve(host, port, may_be_private=may_be_private)
        return await aiohappyeyeballs.start_connection(
            found, happy_eyeballs_delay=0.25, socket_factory=_new_socket
        )

    async def _connect_through(self, proxy: URL, authority: str) -> tuple[socket.socket, bytes]:
        if proxy.scheme != "http":
            raise UnusableProxy("FOUNDRY_SANDBOX_PROXY must begin with http://")
        head = f"CONNECT {authority} HTTP/1.1\r\nHost: {authority}\r\n"
        if proxy.user:
            login = base64.b64encode(f"{proxy.user}:{proxy.password or ''}".encode()).decode()
            head += f"Proxy-Authorization: Basic {login}\r\n"
        link = await self._connect(proxy.raw_host or "", proxy.port or 0, may_be_private=True)
        try:
            await asyncio.get_running_loop().sock_sendall(link, f"{head}\r\n".encode())
            answer = rest = b""
            with suppress(Refused):
                answer, rest = await read_head(link)
            if not (status := answer[9:12]).startswith(b"2"):
                code = status.decode() if status.isdigit() else "nonsense"
                raise ConnectionError(f"the proxy of the server answered {code}")
        except BaseException:
            link.close()
            raise
        return link, rest

    def _proxy_for(self, host: str) -> URL | None:
        proxy = self.settings.proxy
        if not proxy or bypasses_proxy(host, self.settings.no_proxy):
            return None
        with suppress(ValueError):
            url = URL(proxy if "://" in proxy else f"http://{proxy}")
            if url.scheme in ("http", "https") and url.host and url.port:
                return url
        raise UnusableProxy("FOUNDRY_SANDBOX_PROXY is not the URL of an HTTP proxy")

    def _session(self, may_be_private: bool) -> aiohttp.ClientSession:
        certificates = self.settings.certificates
        # aiohttp would keep a connection to every host, until no sandbox could open a file.
        is_full = sum(each.fileno() >= 0 for each in self._sockets) >= limits.MOST_CONNECTIONS
        if (kind := (may_be_private, certificates, is_full)) not in self._sessions:
            self._sessions[kind] = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(
                    resolver=JudgingResolver(self, may_be_private),
                    ssl=_trusting(certificates) if certificates else True,
                    use_dns_cache=False,
                    keepalive_timeout=None if is_full else 30,
                    force_close=is_full,
                    socket_factory=self._counted_socket,
                    limit=0,
                ),
                timeout=aiohttp.ClientTimeout(
                    connect=limits.CONNECT_SECONDS, sock_read=limits.SILENCE_SECONDS
                ),
                cookie_jar=aiohttp.DummyCookieJar(),
                skip_auto_headers=["Accept", "Accept-Encoding", "Content-Type", "User-Agent"],
                read_bufsize=64 * 1024,
                max_field_size=limits.LARGEST_HEAD,
            )
        return self._sessions[kind]

    def _counted_socket(self, address: aiohttp.AddrInfoType) -> socket.socket:
        self._sockets.add(link := _new_socket(address))
        return link


class JudgingResolver(AbstractResolver):
    def __init__(self, upstream: Upstream, may_be_private: bool) -> None:
        self.upstream, self.may_be_private = upstream, may_be_private

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        found = await self.upstream.resolve(host, port, may_be_private=self.may_be_private)
        return [
            ResolveResult(hostname=host, host=at[0], port=port, family=kind, proto=0, flags=NUMERIC)
            for kind, _, _, _, at in found
        ]

    async def close(self) -> None:
        pass


def _new_socket(address: aiohttp.AddrInfoType) -> socket.socket:
    link = socket.socket(*address[:3])
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    # Nothing else ends an upload that its server has stopped reading. Only Linux has this.
    with suppress(AttributeError, OSError):
        patience = int(limits.STALL_SECONDS * 1000)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, patience)
    return link


def explain(error: BaseException) -> str:
    """Say why a connection failed. The library's own text may quote a URL that holds a secret."""
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return "its certificate is not trusted"
    if isinstance(error, aiohttp.ClientSSLError):
        return "TLS failed"
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return f"the proxy of the server answered {error.status}"
    cause = getattr(error, "os_error", error)
    if isinstance(cause, socket.gaierror):
        return "its name was not found"
    if isinstance(cause, TimeoutError):
        return "it did not answer in time"
    if isinstance(cause, OSError) and cause.errno:
        return os.strerror(cause.errno).lower()
    if type(cause) in (ConnectionError, UnusableProxy):
        return str(cause)
    return (
        "its URL or a header is malformed"
        if isinstance(cause, ValueError)
        else "the connection broke"
    )


@cache
def _trusting(certificates: str) -> ssl.SSLContext:
    context = ssl.create_default_context()
    for certificate in re.split("(?=-----BEGIN)", certificates):
        # One by one, because the first that is broken would end the loading.
        with suppress(ssl.SSLError, ValueError):
            context.load_verify_locations(cadata=certificate)
    return context
