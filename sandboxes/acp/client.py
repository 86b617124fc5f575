"""Asynchronous HTTP to a sandbox's daemon. Answers are untrusted, so size and time are limited."""

import asyncio
import json
import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from http import HTTPStatus
from typing import Any

import aiohttp

from sandboxes.acp.timeouts import active_timeout
from sandboxes.acp.values import Json
from sandboxes.agents.untrusted import dig
from sandboxes.endpoint import LOST, Endpoint
from sandboxes.shell import SandboxError, SandboxLost

REQUEST_TIMEOUT_SECONDS = 20
RETRY_DELAYS_SECONDS = (0, 0.2, 1)
LARGEST_REQUEST = 2_000_000
LARGEST_OUTPUT = 1024 * 1024
LARGEST_ANSWER = 8 * LARGEST_OUTPUT


def parse(data: str | bytes) -> Any:
    try:
        return json.loads(data)
    except (ValueError, RecursionError):
        return None


def acknowledge(response: aiohttp.ClientResponse) -> None:
    """Acknowledge the response's headers at once.

    The daemon holds back a stream's first event until then (Nagle's algorithm), and Linux would
    delay the acknowledgement by 40 ms.
    """
    transport = response.connection and response.connection.transport
    if transport and (option := getattr(socket, "TCP_QUICKACK", None)):
        with suppress(OSError):
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, option, 1)


def connector_to(endpoint: Endpoint) -> aiohttp.BaseConnector | None:
    """A forwarder cannot `acknowledge`. But Linux does so by itself on a new connection."""
    path = endpoint.socket_path
    return aiohttp.UnixConnector(path, force_close=True) if path else None


class Client:
    def __init__(self, endpoint: Endpoint) -> None:
        self.address = endpoint.url
        self.http = aiohttp.ClientSession(
            connector=connector_to(endpoint),
            headers=endpoint.headers,
            timeout=aiohttp.ClientTimeout(),
            auto_decompress=False,
            skip_auto_headers=["Accept-Encoding"],
            read_bufsize=LARGEST_OUTPUT,
        )

    async def open(
        self, method: str, path: str, body: Json | None = None, *, after: int | None = None
    ) -> aiohttp.ClientResponse:
        """Send a request, and retry if the connection drops. All our requests are idempotent."""
        data = body and json.dumps(body, ensure_ascii=False).encode(errors="replace")
        if data and len(data) > LARGEST_REQUEST:
            raise SandboxError(
                f"The message is over {LARGEST_REQUEST:,} bytes. Attach it as a file."
            )
        headers = {"Content-Type": "application/json"}
        if after is not None:
            headers["Last-Event-ID"] = str(after)
        for pause in RETRY_DELAYS_SECONDS:
            await asyncio.sleep(pause)
            try:
                async with active_timeout(REQUEST_TIMEOUT_SECONDS):
                    response = await self.http.request(
                        method,
                        self.address + path,
                        data=data,
                        headers=headers,
                        allow_redirects=False,
                    )
            except aiohttp.ClientError:
                continue
            except TimeoutError:
                break
            # A 401 means that another sandbox has the port.
            if response.status != HTTPStatus.UNAUTHORIZED:
                return response
            response.close()
        raise SandboxLost(LOST)

    async def call(self, method: str, path: str, body: Json | None = None) -> tuple[bool, Any]:
        """Return whether the request succeeded, and the daemon's parsed answer."""
        content = bytearray()
        try:
            async with (
                await self.open(method, path, body) as response,
                active_timeout(REQUEST_TIMEOUT_SECONDS),
            ):
                async for data in response.content.iter_any():
                    content += data
                    if len(content) > LARGEST_ANSWER:
                        raise SandboxError("The sandbox's answer is too large.")
        except (aiohttp.ClientError, TimeoutError) as error:
            raise SandboxLost(LOST) from error
        return response.ok, parse(bytes(content))

    async def run(
        self, script: str, arguments: Sequence[str] = (), env: Mapping[str, str] | None = None
    ) -> str:
        """Return what a short shell script prints."""
        command = {"command": "sh", "args": ["-c", script, "sh", *arguments], "env": env or {}}
        bounds = {"cwd": "/", "timeoutMs": 15_000, "maxOutputBytes": LARGEST_OUTPUT}
        _, answer = await self.call("POST", "/v1/processes/run", command | bounds)
        if not isinstance(output := dig(answer, "stdout"), str):
            raise SandboxError("The sandbox cannot run commands.")
        return output
