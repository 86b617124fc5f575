"""The terminal's WebSocket. Binary frames carry its bytes; docs/terminal.md lists the others."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from datetime import timedelta
from itertools import count
from typing import Any, Literal, ParamSpec, TypeVar

from channels.db import database_sync_to_async
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from foundry.core import live
from foundry.core.errors import USER_ERRORS, explain
from sandboxes.models import Sandbox
from sandboxes.shell import SandboxError, SandboxLost
from sandboxes.terminal import attach_terminal
from tasks.core.access import access_task, require_execution
from tasks.core.consumers import TICK_SECONDS, GuardedConsumer
from tasks.terminal.actions import end_shells_of_former_members, open_shell
from tasks.terminal.readiness import INSTALLING, NOT_CLONED, Asleep, NotReady, Readiness
from tasks.terminal.relay import Keyboard, Screen, wait_for_event
from tasks.workspace.changes import try_refresh_changes
from tasks.workspace.sleep import keep_awake

logger = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# How often a pending job is polled, and how long output must pause before Changes is refreshed.
POLL_SECONDS = 1
QUIET_SECONDS = 1
# Changes is refreshed after this long even if the output never pauses.
LONGEST_BUSY_SECONDS = 15
# How long output keeps the sandbox awake. This is longer than the longest interval between two
# calls of `keep_awake` while output continues.
AWAKE_AFTER_OUTPUT = timedelta(seconds=2 * LONGEST_BUSY_SECONDS)
INPUT_FULL = "The program in the terminal is not reading what was typed."


class Resize(BaseModel):
    type: Literal["resize"]
    columns: int
    rows: int


class Drawn(BaseModel):
    type: Literal["drawn"]
    size: int = Field(ge=0)


MESSAGE: TypeAdapter[Resize | Drawn] = TypeAdapter(Resize | Drawn)


def in_own_thread(work: Callable[Arguments, Result]) -> Callable[Arguments, Awaitable[Result]]:
    """Wrap a call that waits on a sandbox, so it does not block Channels' one database thread."""
    return database_sync_to_async(work, thread_sensitive=False)


class TerminalConsumer(GuardedConsumer):
    kind = "terminal"
    keyboard: Keyboard | None = None
    work: Sequence[asyncio.Task[None]] = ()

    def check_access(self) -> None:
        self.task = access_task(self.user, self.scope["url_route"]["kwargs"]["task_id"])
        require_execution(self.user)

    async def opened(self) -> None:
        self.registration.move(self.task.organization_id, str(self.task.pk))
        self.screen = Screen(lambda output: self.send(bytes_data=output))
        self.task_changed, self.active = asyncio.Event(), asyncio.Event()
        self.unseen_activity, self.waiting_for = False, ""
        await self.join(live.group("org", self.task.organization_id))
        await self.join(live.group("tool", "xterm"))
        self.work = [
            asyncio.create_task(self._serve()),
            asyncio.create_task(self._refresh_after_output()),
        ]

    async def closed(self) -> None:
        self._stop()
        if self.unseen_activity:
            await in_own_thread(try_refresh_changes)(self.task)

    async def forbid(self) -> None:
        self._stop()
        await super().forbid()
        await database_sync_to_async(end_shells_of_former_members)()

    async def tick(self) -> None:
        await self.send_frame({"type": "heartbeat"})

    async def receive(self, text_data: str | None = None, bytes_data: bytes | None = None) -> None:
        if bytes_data is not None:
            if self.keyboard and not self.keyboard.type(bytes_data):
                await self.send_frame({"type": "refused", "text": INPUT_FULL})
            return
        try:
            message = MESSAGE.validate_json(text_data or "")
        except ValidationError:
            await self.forbid()
            return
        if isinstance(message, Drawn):
            self.screen.drawn(message.size)
        elif self.keyboard:
            self.keyboard.resize(message.columns, message.rows)

    async def changed(self, frame: dict[str, Any]) -> None:
        if frame["topic"] in (self.task.key, f"changes:{self.task.pk}"):
            self.task_changed.set()

    async def installing(self, frame: dict[str, Any]) -> None:
        if self.waiting_for == INSTALLING:
            await self._send_state("waiting", f"{INSTALLING} {frame['progress']}")

    def _stop(self) -> None:
        for work in self.work:
            work.cancel()

    async def _send_state(self, state: str, text: str = "") -> None:
        await self.send_frame({"type": "state", "state": state, "text": text})

    async def _serve(self) -> None:
        try:
            for attempt in count():
                sandbox = await self._wait_for_sandbox(wakes=not attempt)
                try:
                    await self._relay(sandbox)
                    break
                except SandboxLost as error:
                    await self._send_state("waiting", str(error))
                    await asyncio.sleep(POLL_SECONDS)
            await self._send_state("exited", "The shell has exited.")
        except Asleep as reason:
            await self._send_state("asleep", str(reason))
        except SandboxError as error:
            await self._send_state("failed", str(error))
        except USER_ERRORS as error:
            await self._send_state("unavailable", explain(error))
        except Exception:
            logger.exception("The terminal of task %s failed.", self.task.pk)
            await self._send_state("failed", "The terminal failed. The server’s log says why.")

    async def _wait_for_sandbox(self, *, wakes: bool) -> Sandbox:
        readiness = Readiness(self.task, wakes=wakes)
        while True:
            try:
                sandbox = await in_own_thread(readiness.check)()
            except NotReady as reason:
                if self.waiting_for != str(reason):
                    self.waiting_for = str(reason)
                    await self._send_state("waiting", self.waiting_for)
                await wait_for_event(
                    TICK_SECONDS if self.waiting_for == NOT_CLONED else POLL_SECONDS,
                    self.task_changed,
                )
            else:
                self.waiting_for = ""
                return sandbox

    async def _relay(self, sandbox: Sandbox) -> None:
        """Relay input and output until the shell exits."""
        terminal_id = await in_own_thread(open_shell)(self.task, sandbox, by=self.user)
        async with attach_terminal(sandbox, terminal_id) as terminal:
            self.keyboard = Keyboard()
            feeding = asyncio.create_task(self.keyboard.feed(terminal))
            try:
                await self._send_state("ready")
                replaying = True
                async for output in terminal.output():
                    self.unseen_activity = True
                    self.active.set()
                    await self.screen.show(output)
                    if replaying:
                        replaying = False
                        await self.send_frame({"type": "replayed"})
            finally:
                self.keyboard = None
                feeding.cancel()

    async def _refresh_after_output(self) -> None:
        """After output, keep the sandbox awake and refresh Changes, as files may have changed."""
        while await self.active.wait():
            await database_sync_to_async(keep_awake)(self.task, hold=AWAKE_AFTER_OUTPUT)
            with suppress(TimeoutError):
                async with asyncio.timeout(LONGEST_BUSY_SECONDS):
                    while await wait_for_event(QUIET_SECONDS, self.active):
                        pass
            self.unseen_activity = False
            await in_own_thread(try_refresh_changes)(self.task)
