"""A browser's use of a preview: whether it still may, and its connections to the sandbox.

A page loads hundreds of files, and none of them is to wait for the database. So access is checked
when it may have changed, and every few seconds besides. Whatever is open ends with it.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any, ParamSpec, TypeVar

import aiohttp
from channels.db import database_sync_to_async
from django.db import Error

from foundry.core import live
from foundry.core.hub import Frame, hub
from sandboxes.endpoint import Endpoint
from sandboxes.shell import SandboxError
from tasks.models import Task
from tasks.previews.actions import access_preview
from tasks.previews.addresses import Preview
from tasks.services.running import Running, connect
from tasks.services.threads import in_thread_of
from tasks.workspace.sleep import keep_awake

logger = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

CHECK_SECONDS = 5
IDLE_SECONDS = 60
AWAKE_AFTER_USE = timedelta(seconds=3 * CHECK_SECONDS)
MOST_OPEN = 500
SECONDS_TO_CONNECT = 10
LONGEST_HEADER = 64 * 1024

_visits: dict[tuple[Preview, str], "Visit"] = {}


async def in_thread(
    work: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> Result:
    """For the database alone. Channels' one thread for that would serialize all previews."""
    result: Result = await database_sync_to_async(work, thread_sensitive=False)(*args, **kwargs)
    return result


async def visit_of(preview: Preview, cookie: str) -> "Visit | None":
    """None unless the cookie lets its holder see the preview."""
    key = (preview, cookie)
    if (visit := _visits.get(key)) and visit.is_current:
        return visit
    if (found := await in_thread(access_preview, preview, cookie)) is None:
        return None
    user, task = found
    return _visits.get(key) or _visits.setdefault(key, Visit(preview, cookie, user.pk, task))


class Visit:
    def __init__(self, preview: Preview, cookie: str, user_id: int, task: Task) -> None:
        self.preview, self.task, self._cookie = preview, task, cookie
        self.is_current, self._doubts = True, 0
        self.open: set[asyncio.Task[Any]] = set()
        self._link: tuple[Endpoint, aiohttp.ClientSession] | None = None
        self._clients: dict[str, aiohttp.ClientSession] = {}
        self._locating, self._due = asyncio.Lock(), asyncio.Event()
        self._seen_at, self._kept_awake_at, self._is_used = (
            time.monotonic(),
            -IDLE_SECONDS * 1.0,
            False,
        )
        self._keeper = asyncio.create_task(self._keep(user_id))

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Within this block, the current asyncio task is cancelled if access ends."""
        current = asyncio.current_task()
        assert current is not None
        self.open.add(current)
        try:
            yield
        finally:
            self.open.discard(current)
            self._seen_at = time.monotonic()

    def note_use(self) -> None:
        self._is_used = True
        if time.monotonic() - self._kept_awake_at > CHECK_SECONDS:
            self._due.set()

    async def link(self, *, failed: object = None) -> tuple[Endpoint, aiohttp.ClientSession] | None:
        """The way to the sandbox's supervisor, or None if it has none. `failed` is not reused."""
        async with self._locating:
            if self._link is None or self._link is failed:
                self._link = None
                with suppress(SandboxError):
                    if running := await in_thread_of(self.task.pk, self._connect):
                        endpoint = running.supervisor.endpoint
                        self._link = (endpoint, self._client_for(endpoint))
            return self._link

    def _connect(self) -> Running | None:
        task = Task.objects.select_related("repository").filter(pk=self.task.pk).first()
        return connect(task) if task else None

    def _client_for(self, endpoint: Endpoint) -> aiohttp.ClientSession:
        if (path := endpoint.socket_path) not in self._clients:
            self._clients[path] = aiohttp.ClientSession(
                connector=aiohttp.UnixConnector(path, limit=0)
                if path
                else aiohttp.TCPConnector(limit=0),
                timeout=aiohttp.ClientTimeout(sock_connect=SECONDS_TO_CONNECT),
                cookie_jar=aiohttp.DummyCookieJar(),
                skip_auto_headers=("Accept", "Accept-Encoding", "Content-Type", "User-Agent"),
                auto_decompress=False,
                max_line_size=LONGEST_HEADER,
                max_field_size=LONGEST_HEADER,
            )
        return self._clients[path]

    def _hear(self, frame: Frame) -> None:
        if frame["type"] in ("access_changed", "recovered"):
            self.is_current, self._doubts = False, self._doubts + 1
            self._due.set()

    async def _keep(self, user_id: int) -> None:
        try:
            with hub().joined(self._hear, live.group("user", user_id)):
                while self.open or time.monotonic() - self._seen_at < IDLE_SECONDS:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(CHECK_SECONDS):
                            await self._due.wait()
                    self._due.clear()
                    if not await self._renew():
                        break
        finally:
            del _visits[self.preview, self._cookie]
            for each in self.open:
                each.cancel()
            for client in self._clients.values():
                await client.close()

    async def _renew(self) -> bool:
        is_used, self._is_used, doubts = self._is_used, False, self._doubts
        if is_used:
            self._kept_awake_at = time.monotonic()
        try:
            if (found := await in_thread(access_preview, self.preview, self._cookie)) and is_used:
                await in_thread(keep_awake, self.task, hold=AWAKE_AFTER_USE)
        except Error as error:
            logger.info("A preview's access cannot be checked: %s", error)
            return False
        if found:
            self.task, self.is_current = found[1], self._doubts == doubts
        return bool(found)
