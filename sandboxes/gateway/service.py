"""The gateway's state: a listener for each sandbox that has a grant."""

import asyncio
import logging
import os
import shutil
import time
from collections.abc import Iterable
from pathlib import Path

from sandboxes.gateway.budgets import Budgets
from sandboxes.gateway.grants import Grant, Settings
from sandboxes.gateway.journal import Journal
from sandboxes.gateway.listener import SOCKETS, Listener

logger = logging.getLogger(__name__)

# Without grants it ends after this long. The next task then waits for it to start.
LINGER_SECONDS = 30.0
LOOK_SECONDS = 5.0
# Messages are ordered by when Foundry read its database. None is on its way for this long.
MEMORY_NANOSECONDS = 600 * 10**9


class Gateway:
    def __init__(self, version: str) -> None:
        self.version = version
        self.settings: Settings | None = None
        self.journal = Journal(Path("journal"))
        self.budgets = Budgets(self.journal)
        self.listeners: dict[str, Listener] = {}
        self.is_over = asyncio.Event()
        self._as_of: dict[str, int] = {}
        self._needed_at = time.monotonic()
        self._changing = asyncio.Lock()

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        for listener in self.listeners.values():
            listener.upstream.settings = settings

    async def grant(self, sandbox: str, grant: Grant | None, as_of: int) -> None:
        """Give, change or revoke a grant, unless a later message has overtaken this one.

        Raises `OSError` if the sandbox's port cannot be had.
        """
        async with self._changing:
            if as_of < self._as_of.get(sandbox, 0):
                return
            self._as_of[sandbox], self._needed_at = as_of, time.monotonic()
            if listener := self.listeners.get(sandbox):
                if grant and _identity(grant) == _identity(listener.grant):
                    return listener.follow(grant)
                await self.listeners.pop(sandbox).close()
            if grant:
                settings = self.settings or Settings()
                listener = Listener(sandbox, grant, settings, self.journal, self.budgets)
                self.listeners[sandbox] = listener

    def latest(self, sandboxes: Iterable[str], accounts: Iterable[str]) -> int:
        """When the latest message about any of these was read."""
        times = [self._as_of.get(sandbox, 0) for sandbox in sandboxes]
        return max([*times, *map(self.budgets.as_of, accounts)], default=0)

    def unused_folders(self) -> list[str]:
        """A folder is mounted in its sandbox, so only Foundry knows when it can go."""
        return [path.name for path in SOCKETS.glob("*") if path.name not in self.listeners]

    def remove_folder(self, sandbox: str) -> None:
        shutil.rmtree(SOCKETS / sandbox, ignore_errors=True)

    def retire_if_quiet(self) -> bool:
        """End, so that another version can start, unless that would cut something off."""
        if not any(listener.is_busy for listener in self.listeners.values()):
            self.is_over.set()
        return self.is_over.is_set()

    async def end_when_unneeded(self) -> None:
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            now, long_ago = time.monotonic(), time.time_ns() - MEMORY_NANOSECONDS
            self._as_of = {name: at for name, at in self._as_of.items() if at > long_ago}
            # A folder without links has been deleted, with Foundry's home.
            is_orphaned = not os.stat(".").st_nlink  # noqa: PTH116
            if self.listeners:
                self._needed_at = now
            if is_orphaned or now - self._needed_at >= LINGER_SECONDS:
                return self.is_over.set()


def _identity(grant: Grant) -> tuple[str, int, bool]:
    return grant.token, grant.port, grant.is_forwarded
