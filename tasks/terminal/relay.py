"""Carries bytes between a browser and a terminal, holding a bounded number of them each way."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from sandboxes.terminal import Terminal

PIECE = 32 * 1024
# Daphne buffers whatever it is given, so the browser says what it has drawn.
WINDOW = 128 * 1024
LARGEST_BACKLOG = 512 * 1024
LARGEST_INPUT = 8 * 1024 * 1024
FLOOD_PAUSE = 0.25


class Screen:
    """The browser's side: it is sent no more than `WINDOW` bytes ahead of what it has drawn."""

    def __init__(self, send: Callable[[bytes], Awaitable[None]]) -> None:
        self._send = send
        self._ahead = 0
        self._progress = asyncio.Event()

    def drawn(self, size: int) -> None:
        self._ahead = max(self._ahead - size, 0)
        self._progress.set()

    async def show(self, output: bytes) -> None:
        """Of a flood only the end is shown, so that the effect of Ctrl-C is seen at once."""
        if flooded := len(output) > LARGEST_BACKLOG:
            output = output[-LARGEST_BACKLOG:]
            # The cut may have split a character or an escape sequence.
            output = output[output.find(b"\n", 0, PIECE) + 1 :]
        for start in range(0, len(output), PIECE):
            while self._ahead >= WINDOW:
                self._progress.clear()
                await self._progress.wait()
            piece = output[start : start + PIECE]
            self._ahead += len(piece)
            await self._send(piece)
        if flooded:
            await asyncio.sleep(FLOOD_PAUSE)


class Keyboard:
    """What the terminal has yet to take. A program that reads nothing must not block the socket."""

    def __init__(self) -> None:
        self._keys = bytearray()
        self._size: tuple[int, int] | None = None
        self._news = asyncio.Event()

    def type(self, keys: bytes) -> bool:
        """False, and nothing is typed, if too much is waiting already."""
        if len(self._keys) + len(keys) > LARGEST_INPUT:
            return False
        self._keys += keys
        self._news.set()
        return True

    def resize(self, columns: int, rows: int) -> None:
        self._size = columns, rows
        self._news.set()

    async def feed(self, terminal: Terminal) -> None:
        while True:
            if size := self._size:
                self._size = None
                await terminal.resize(*size)
            elif keys := bytes(self._keys[:PIECE]):
                del self._keys[:PIECE]
                await terminal.write(keys)
            else:
                self._news.clear()
                await self._news.wait()


async def within(seconds: float, event: asyncio.Event) -> bool:
    """Whether the event is set within this time. It is cleared for the next wait."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    happened = event.is_set()
    event.clear()
    return happened
