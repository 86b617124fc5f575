"""Sends a key's requests as the gateway would, and only to an address that the key may reach."""

import asyncio
import json
import os
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult
from django.conf import settings
from django.core.exceptions import ValidationError
from yarl import URL

from foundry.core.addresses import NEVER_PROXIED, Address, bypasses_proxy, is_public
from organizations.hosts import resolve
from organizations.models import Provider
from organizations.selectors import ModelKey

LARGEST_ANSWER = 4 * 2**20


class Unreachable(Exception):
    """No answer came. The message completes a sentence that begins with the host."""


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes | None  # None if it was too large to read

    @property
    def data(self) -> dict[str, Any]:
        with suppress(ValueError, RecursionError):
            found = json.loads(self.body or b"")
            # Google's server puts an error in a list.
            if isinstance(found, list) and found:
                found = found[0]
            if isinstance(found, dict):
                return found
        return {}


class FixedResolver(AbstractResolver):
    """Gives the addresses that were judged, since a second look-up might give others."""

    def __init__(self, addresses: list[Address]) -> None:
        self.addresses = addresses

    async def resolve(self, host: str, port: int = 0, family: int = 0) -> list[ResolveResult]:
        return [
            ResolveResult(
                hostname=host,
                host=str(address),
                port=port,
                family=socket.AF_INET if address.version == 4 else socket.AF_INET6,
                proto=0,
                flags=socket.AI_NUMERICHOST,
            )
            for address in self.addresses
        ]

    async def close(self) -> None:
        pass


@dataclass
class Client:
    session: aiohttp.ClientSession
    url: URL
    headers: dict[str, str] = field(repr=False)
    proxy: str | None = field(repr=False)

    async def send(self, path: str, body: dict[str, Any] | None = None) -> Answer:
        method, url = "POST" if body else "GET", URL(f"{self.url}{path}", encoded=True)
        try:
            async with self.session.request(
                method,
                url,
                json=body,
                allow_redirects=False,
                headers=self.headers,
                proxy=self.proxy,
            ) as response:
                return Answer(response.status, await _read(response))
        except (aiohttp.ClientError, ValueError) as error:
            raise Unreachable(_cause_of(error)) from None


@asynccontextmanager
async def connect(key: ModelKey) -> AsyncIterator[Client]:
    url = URL(key.api_url, encoded=True)
    headers = {"accept-encoding": "identity"}
    if key.provider == Provider.ANTHROPIC:
        headers["anthropic-version"] = "2023-06-01"
    headers |= key.request_headers
    resolver = None
    if proxy := _proxy_for(url.raw_host or ""):
        # Behind a proxy there may be no DNS, and a provider's own name needs no judging.
        if key.base_url and not key.may_be_private:
            addresses = await _permitted_addresses(url, key)
            # The proxy looks a name up again. Only TLS then proves that it reached the same host.
            if url.scheme == "http":
                headers["host"] = url.host_port_subcomponent or ""
                url = url.with_host(str(min(addresses, key=lambda address: address.version)))
    else:
        resolver = FixedResolver(await _permitted_addresses(url, key))
    async with aiohttp.ClientSession(
        # Some servers drop a connection after a 404 without saying so.
        connector=aiohttp.TCPConnector(resolver=resolver, force_close=True, ssl=_trusted()),
        cookie_jar=aiohttp.DummyCookieJar(),
        auto_decompress=False,
    ) as session:
        yield Client(session, url, headers, proxy or None)


def _proxy_for(host: str) -> str:
    proxy: str = settings.FOUNDRY_SANDBOX_PROXY
    direct = [*NEVER_PROXIED, *settings.FOUNDRY_SANDBOX_NO_PROXY.replace(",", " ").split()]
    if not proxy or bypasses_proxy(host, direct):
        return ""
    return proxy if "://" in proxy else f"http://{proxy}"


def _trusted() -> ssl.SSLContext:
    context = ssl.create_default_context()
    if bundle := os.environ.get("REQUESTS_CA_BUNDLE"):
        try:
            context.load_verify_locations(bundle)
        except OSError:
            raise Unreachable("was not called, as REQUESTS_CA_BUNDLE cannot be read") from None
    return context


async def _permitted_addresses(url: URL, key: ModelKey) -> list[Address]:
    try:
        addresses = await asyncio.to_thread(resolve, url.raw_host or "")
    except (ValidationError, ValueError):
        raise Unreachable("was not found in DNS") from None
    if not (key.may_be_private or all(map(is_public, addresses))):
        raise Unreachable(
            "is on a private network, and was not called. A server administrator can allow it "
            "with FOUNDRY_ALLOWED_PRIVATE_HOSTS. Then save the key again"
        )
    return list(dict.fromkeys(addresses))


async def _read(response: aiohttp.ClientResponse) -> bytes | None:
    body = bytearray()
    async for chunk in response.content.iter_any():
        body += chunk
        if len(body) > LARGEST_ANSWER:
            return None
    return bytes(body)


def _cause_of(error: Exception) -> str:
    """Never the error's own text, which may hold the URL or the proxy's password."""
    match error:
        case aiohttp.ClientHttpProxyError():
            return f"was refused by the proxy (FOUNDRY_SANDBOX_PROXY) with status {error.status}"
        case aiohttp.ClientProxyConnectionError() | aiohttp.ClientConnectorDNSError():
            return "could not be reached, because the proxy (FOUNDRY_SANDBOX_PROXY) could not"
        case aiohttp.ClientConnectorCertificateError():
            return (
                "has a certificate that is not trusted. REQUESTS_CA_BUNDLE can name its authority"
            )
        case aiohttp.ClientSSLError():
            return "did not complete a TLS handshake. Its URL may need http:// instead"
        case aiohttp.ClientConnectorError(os_error=ConnectionRefusedError()):
            return "refused the connection"
        case aiohttp.ClientConnectorError():
            return "could not be connected to"
        case aiohttp.ClientResponseError():
            return "answered with something other than HTTP"
        case ValueError():
            return "was not called, because its URL, its key or the proxy’s URL is malformed"
    return "closed the connection before it had answered"
