"""Takes a turn's two checkpoints in the runner, and scans only if the files may have changed."""

import asyncio
from contextlib import suppress

from sandboxes.acp.values import Json
from tasks.models import Outcome, Turn
from tasks.turns.runner import store
from tasks.turns.runner.database import in_database
from tasks.turns.runner.threads import in_own_thread
from tasks.turns.turn_checkpoints import Checkpointer
from tasks.workspace.sandbox import SANDBOX_ERRORS


class NeedsJob(Exception):
    """A turn came straight to the runner, but a job must first start or repair its sandbox."""


class TurnCheckpoints:
    def __init__(self, lease: store.Lease, turn: Turn, checkpointer: Checkpointer) -> None:
        self.lease, self.turn, self.checkpointer = lease, turn, checkpointer
        # The checkpoint before the turn, for as long as it may also serve as the one after.
        self._reused = ""
        self._before: asyncio.Task[None] | None = None

    def begin(self, state: Json | None) -> asyncio.Task[None]:
        """Begin to store the checkpoint before the turn, with the agent's first state if given."""
        self._before = asyncio.create_task(self._store_before(state))
        return self._before

    async def beside(self, work: asyncio.Task[None]) -> None:
        """Wait for `work`, but raise at once if storing the first checkpoint raises."""
        if self._before:
            try:
                await asyncio.wait([self._before, work], return_when=asyncio.FIRST_COMPLETED)
                if not work.done():
                    self._before.result()
            finally:
                self._before.cancel()
        await work

    async def until_stored(self) -> None:
        if self._before:
            await self._before

    def note_tool_call(self) -> None:
        """A tool may write in a way that the watch does not see, so the turn's end needs a scan."""
        self._reused = ""

    async def take_after(self, outcome: str) -> str | None:
        """Return the tree after the turn, or "" if it was stopped before its prompt.

        Return None to leave the checkpoint to a job, which can restart a dead sandbox.
        """
        if outcome == Outcome.CANCELLED and self._before and not self._before.done():
            return ""
        await self.until_stored()
        if outcome == Outcome.INTERRUPTED:
            return None
        if self._reused and await in_own_thread(self.checkpointer.reusable) == self._reused:
            return self._reused
        return await self._take("after") or None

    async def _store_before(self, state: Json | None) -> None:
        reusable = await in_own_thread(self.checkpointer.reusable)
        if self.turn.direct and reusable is None:
            raise NeedsJob
        self._reused = reusable or ""
        tree = self._reused or await self._take("before")
        if self.turn.direct and not tree:
            raise NeedsJob
        # The turn runs even in a broken repository, because the agent may be asked to repair it.
        await in_database(store.commit_start, self.lease, self.turn, state=state, tree=tree)

    async def _take(self, side: str) -> str:
        name = f"{self.turn.pk}-{side}"
        with suppress(*SANDBOX_ERRORS):
            return await in_own_thread(self.checkpointer.take, name, set_author=side == "before")
        return ""
