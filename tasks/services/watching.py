"""Follows a task's ports and services while someone has its page open, and says when they change.

A web process has one watcher for a task, however many people look at it.
"""

import asyncio
import json
import logging
from collections.abc import Callable
from contextlib import suppress
from uuid import UUID

import aiohttp
from django.db import Error

from foundry.core import live
from foundry.core.hub import Frame, hub
from organizations.models import TaskStatus
from sandboxes.acp.client import connector_to
from sandboxes.endpoint import MALFORMED_ANSWER
from sandboxes.shell import SandboxError
from sandboxes.supervisor.client import read_state
from sandboxes.supervisor.state import State
from tasks.models import Task
from tasks.services.running import Running, connect
from tasks.services.threads import in_thread_of

logger = logging.getLogger(__name__)

# A supervisor answers within 20 seconds, even if nothing has changed.
SECONDS_TO_ANSWER = 40
# However fast a sandbox answers, pages hear of it at most this often.
PAUSE_SECONDS = 0.4
RETRY_SECONDS = 5
LARGEST_STATE = 256 * 1024

Listener = Callable[[Frame], None]
_watchers: dict[UUID, "Watcher"] = {}


def watch(task: Task, listener: Listener) -> Callable[[], None]:
    """Send `changed` frames to the listener, until the returned function is called."""
    watcher = _watchers[task.pk] = _watchers.get(task.pk) or Watcher(task)
    watcher.listeners.add(listener)
    if watcher.state.ports or watcher.state.services:
        listener(_changed(f"services:{task.pk}", task))

    def stop() -> None:
        watcher.listeners.discard(listener)
        if not watcher.listeners and _watchers.get(task.pk) is watcher:
            _watchers.pop(task.pk).running.cancel()

    return stop


class Watcher:
    def __init__(self, task: Task) -> None:
        self.task, self.state = task, State()
        self.listeners: set[Listener] = set()
        self._task_changed = asyncio.Event()
        self.running = asyncio.create_task(self._run())

    async def _run(self) -> None:
        with hub().joined(self._hear, live.group("org", self.task.organization_id)):
            while True:
                self._task_changed.clear()
                pause = None
                try:
                    if running := await in_thread_of(self.task.pk, self._connect):
                        await self._follow(running)
                except (SandboxError, Error, aiohttp.ClientError, OSError) as error:
                    logger.debug("The ports of task %s cannot be watched: %r", self.task.pk, error)
                    pause = RETRY_SECONDS
                self._note(State())
                await asyncio.sleep(PAUSE_SECONDS)
                with suppress(TimeoutError):
                    async with asyncio.timeout(pause):
                        await self._task_changed.wait()

    async def _follow(self, running: Running) -> None:
        """Return only by raising, once the supervisor is gone."""
        endpoint = running.supervisor.endpoint
        self._note(running.state)
        async with aiohttp.ClientSession(
            connector=connector_to(endpoint),
            headers=endpoint.headers,
            timeout=aiohttp.ClientTimeout(total=SECONDS_TO_ANSWER),
            auto_decompress=False,
        ) as http:
            while True:
                url, query = f"{endpoint.url}/state", {"seen": self.state.mark}
                async with http.get(url, params=query, allow_redirects=False) as response:
                    self._note(await _read(response))
                await asyncio.sleep(PAUSE_SECONDS)

    def _connect(self) -> Running | None:
        """The supervisor is not started beside an agent that is starting, which it would slow."""
        task = Task.objects.select_related("repository").filter(pk=self.task.pk).first()
        return connect(task) if task and task.status != TaskStatus.STARTING else None

    def _hear(self, frame: Frame) -> None:
        topics = (self.task.key, f"services:{self.task.pk}")
        if frame["type"] == "recovered" or frame.get("topic") in topics:
            self._task_changed.set()

    def _note(self, state: State) -> None:
        earlier, self.state = self.state, state
        topics = []
        if (earlier.ports, earlier.services) != (state.ports, state.services):
            topics.append(f"services:{self.task.pk}")
        if earlier.mark != state.mark and state.services:
            topics.append(f"service_logs:{self.task.pk}")
        for topic in topics:
            for listener in list(self.listeners):
                listener(_changed(topic, self.task))


def _changed(topic: str, task: Task) -> Frame:
    return Frame(type="changed", topic=topic, repository=str(task.repository_id))


async def _read(response: aiohttp.ClientResponse) -> State:
    body = bytearray()
    async for piece in response.content.iter_any():
        body += piece
        if len(body) > LARGEST_STATE:
            raise SandboxError(MALFORMED_ANSWER)
    if response.status == 200:
        with suppress(ValueError, RecursionError):
            return read_state(json.loads(body))
    raise SandboxError(MALFORMED_ANSWER)
