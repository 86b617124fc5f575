"""Terminals in a sandbox, for a consumer to proxy. They keep running when nobody is attached."""

import asyncio
import base64
import json
import re
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from http import HTTPStatus
from typing import Any

import aiohttp

from sandboxes.acp.client import connector_to
from sandboxes.daemon import endpoint_of, shell_of
from sandboxes.daemon_shell import SCROLLBACK
from sandboxes.endpoint import (
    LOST,
    MALFORMED_ANSWER,
    RESPONSE_TIMEOUT_SECONDS,
    TOO_LARGE,
    Endpoint,
    NotFound,
)
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError, SandboxLost

# The daemon numbers processes from 1 whenever it starts, so an id also holds the time of creation.
TERMINAL_ID = re.compile(r"(proc_[0-9]{1,10})-[0-9]{1,20}")
MOST_ENTRIES = 20_000
LARGEST_LOG = 3 * SCROLLBACK
LARGEST_INPUT = 1024 * 1024
INPUT_PIECE = 32 * 1024
LARGEST_SIDE = 1000
LAST_OUTPUT_POLLS, POLL_SECONDS = 20, 0.05
HEARTBEAT_SECONDS = 30
# The daemon logs the ordinary end of a terminal as an error.
HANG_UP = b"\n[process stream error: I/O error (os error 5)]\n"


def open_terminal(
    sandbox: Sandbox, terminal_id: str | None, env: Mapping[str, str] | None = None
) -> str:
    """Return `terminal_id` if that terminal still runs, and otherwise the id of a new one."""
    shell = shell_of(sandbox)
    if terminal_id:
        if _find(shell.endpoint, terminal_id).get("status") == "running":
            return terminal_id
        close_terminal(sandbox, terminal_id)
    request = {
        "command": "bash",
        "args": ["--login"],
        "cwd": shell.workspace,
        "env": {**(env or {}), "TERM": "xterm-256color", "COLORTERM": "truecolor"},
        "tty": True,
        "interactive": True,
    }
    terminal_id = _id_of(shell.endpoint.call("POST", "/v1/processes", request))
    if not TERMINAL_ID.fullmatch(terminal_id):
        raise SandboxError(MALFORMED_ANSWER)
    return terminal_id


def close_terminal(sandbox: Sandbox, terminal_id: str) -> None:
    """End the shell and forget its output. A terminal that has gone already is no error."""
    endpoint = endpoint_of(sandbox)
    with suppress(NotFound, SandboxLost):
        if process := _find(endpoint, terminal_id):
            if process.get("status") == "running":
                endpoint.call("POST", f"{_path(terminal_id)}/kill?waitMs=10000")
            endpoint.call("DELETE", _path(terminal_id))


class Terminal:
    """One viewer's connection to a terminal.

    The daemon's socket has no scrollback, and drops output when its reader is slow. So all output
    is read from the numbered log, and the socket only signals that there is more.
    """

    def __init__(
        self, http: aiohttp.ClientSession, socket: aiohttp.ClientWebSocketResponse, url: str
    ) -> None:
        self._http, self._socket, self._url = http, socket, url
        self._news = asyncio.Event()
        self._cursor = 0
        self._over = self._exited = self._hung_up = False

    async def output(self) -> AsyncIterator[bytes]:
        """The scrollback, then live output. Ends with the shell, or raises `SandboxLost`."""
        while True:
            self._news.clear()
            over = self._over
            if chunk := await self._read_log():
                yield chunk
            if over:
                break
            await self._news.wait()
        if not self._exited:
            raise SandboxLost(LOST)
        # On a busy machine the daemon reports the exit before it has logged the last output.
        for _ in range(LAST_OUTPUT_POLLS):
            if self._hung_up:
                break
            await asyncio.sleep(POLL_SECONDS)
            if chunk := await self._read_log():
                yield chunk

    async def write(self, keys: bytes) -> None:
        if len(keys) > LARGEST_INPUT:
            raise SandboxError("A terminal takes at most 1 MiB at a time.")
        for start in range(0, len(keys), INPUT_PIECE):
            piece = base64.b64encode(keys[start : start + INPUT_PIECE]).decode()
            await self._send(type="input", data=piece, encoding="base64")

    async def resize(self, columns: int, rows: int) -> None:
        columns, rows = (min(max(side, 1), LARGEST_SIDE) for side in (columns, rows))
        await self._send(type="resize", cols=columns, rows=rows)

    async def listen(self) -> None:
        try:
            async for frame in self._socket:
                if frame.type == aiohttp.WSMsgType.TEXT:
                    with suppress(ValueError, LookupError, TypeError, RecursionError):
                        self._exited |= frame.json()["type"] == "exit"
                self._news.set()
        finally:
            self._over = True
            self._news.set()

    async def _send(self, **message: str | int) -> None:
        # Ignore keys typed after the terminal has ended. `output` reports how it ended.
        with suppress(aiohttp.ClientError, OSError):
            await self._socket.send_json(message)

    async def _read_log(self) -> bytes:
        query = f"stream=pty&since={self._cursor}&tail={MOST_ENTRIES}"
        body = bytearray()
        with _as_lost():
            async with self._http.get(f"{self._url}/logs?{query}") as response:
                if response.status == HTTPStatus.NOT_FOUND:
                    self._over = self._exited = self._hung_up = True
                    self._news.set()
                    return b""
                async for piece in response.content.iter_any():
                    body += piece
                    if len(body) > LARGEST_LOG:
                        raise SandboxError(TOO_LARGE)
        try:
            entries = json.loads(body)["entries"]
            self._cursor = int(entries[-1]["sequence"]) if entries else self._cursor
            chunks = [base64.b64decode(entry["data"]) for entry in entries]
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            raise SandboxError(MALFORMED_ANSWER) from None
        self._hung_up |= HANG_UP in chunks
        return b"".join(chunk for chunk in chunks if chunk != HANG_UP)


@asynccontextmanager
async def attach_terminal(sandbox: Sandbox, terminal_id: str) -> AsyncIterator[Terminal]:
    """Attach to a terminal that `open_terminal` has just returned. Any number of viewers can."""
    endpoint = endpoint_of(sandbox)
    url = endpoint.url + _path(terminal_id)
    if not await asyncio.to_thread(_find, endpoint, terminal_id):
        raise SandboxError("This terminal has been closed.")
    async with aiohttp.ClientSession(
        connector=connector_to(endpoint),
        headers=endpoint.headers,
        timeout=aiohttp.ClientTimeout(total=2 * RESPONSE_TIMEOUT_SECONDS),
        auto_decompress=False,
        middlewares=[_refuse_redirects],
    ) as http:
        with _as_lost():
            socket = await http.ws_connect(f"{url}/terminal/ws", heartbeat=HEARTBEAT_SECONDS)
            # Wait for the socket's ready message. After that it signals all new output.
            await socket.receive(RESPONSE_TIMEOUT_SECONDS)
        terminal = Terminal(http, socket, url)
        listening = asyncio.create_task(terminal.listen())
        try:
            yield terminal
        finally:
            listening.cancel()
            await socket.close()


async def _refuse_redirects(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """A sandbox must not send the server elsewhere, and `ws_connect` has no option for that."""
    response = await send(request)
    if HTTPStatus.MULTIPLE_CHOICES <= response.status < HTTPStatus.BAD_REQUEST:
        response.close()
        raise SandboxError(MALFORMED_ANSWER)
    return response


@contextmanager
def _as_lost() -> Iterator[None]:
    try:
        yield
    except (aiohttp.ClientError, OSError) as error:
        raise SandboxLost(LOST) from error


def _id_of(process: dict[str, Any]) -> str:
    return f"{process.get('id')}-{process.get('createdAtMs')}"


def _path(terminal_id: str) -> str:
    if not (match := TERMINAL_ID.fullmatch(terminal_id)):
        raise NotFound("There is no such terminal.")
    return f"/v1/processes/{match[1]}"


def _find(endpoint: Endpoint, terminal_id: str) -> dict[str, Any]:
    with suppress(NotFound):
        process = endpoint.call("GET", _path(terminal_id))
        if _id_of(process) == terminal_id:
            return process
    return {}
