"""Relays bytes between a browser and a terminal, with a bounded buffer in each direction."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from sandboxes.terminal import Terminal

CHUNK_BYTES = 32 * 1024
# Daphne buffers without limit, so the browser acknowledges the bytes that it has drawn.
WINDOW_BYTES = 128 * 1024
LARGEST_BACKLOG = 512 * 1024
LARGEST_INPUT = 8 * 1024 * 1024
FLOOD_DELAY_SECONDS = 0.25


class Screen:
    """Sends output to the browser, at most `WINDOW_BYTES` ahead of what it has drawn."""

    def __init__(self, send: Callable[[bytes], Awaitable[None]]) -> None:
        self._send = send
        self._ahead = 0
        self._progress = asyncio.Event()

    def drawn(self, size: int) -> None:
        self._ahead = max(self._ahead - size, 0)
        self._progress.set()

    async def show(self, output: bytes) -> None:
        """Send output. Of a large backlog only the end is sent, so that Ctrl-C shows at once."""
        if flooded := len(output) > LARGEST_BACKLOG:
            output = output[-LARGEST_BACKLOG:]
            # The cut may have split a character or an escape sequence.
            output = output[output.find(b"\n", 0, CHUNK_BYTES) + 1 :]
        for start in range(0, len(output), CHUNK_BYTES):
            while self._ahead >= WINDOW_BYTES:
                self._progress.clear()
                await self._progress.wait()
            piece = output[start : start + CHUNK_BYTES]
            self._ahead += len(piece)
            await self._send(piece)
        if flooded:
            await asyncio.sleep(FLOOD_DELAY_SECONDS)


class Keyboard:
    """Buffers input for the terminal, so that a program that reads none cannot block the socket."""

    def __init__(self) -> None:
        self._keys = bytearray()
        self._size: tuple[int, int] | None = None
        self._has_input = asyncio.Event()

    def type(self, keys: bytes) -> bool:
        """Buffer the keys. If the buffer is too full, drop them and return False."""
        if len(self._keys) + len(keys) > LARGEST_INPUT:
            return False
        self._keys += keys
        self._has_input.set()
        return True

    def resize(self, columns: int, rows: int) -> None:
        self._size = columns, rows
        self._has_input.set()

    async def feed(self, terminal: Terminal) -> None:
        while True:
            if size := self._size:
                self._size = None
                await terminal.resize(*size)
            elif keys := bytes(self._keys[:CHUNK_BYTES]):
                del self._keys[:CHUNK_BYTES]
                await terminal.write(keys)
            else:
                self._has_input.clear()
                await self._has_input.wait()


async def wait_for_event(seconds: float, event: asyncio.Event) -> bool:
    """Wait up to `seconds` for the event, clear it, and return whether it was set."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    happened = event.is_set()
    event.clear()
    return happened
