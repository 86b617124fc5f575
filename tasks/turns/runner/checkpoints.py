"""Takes a turn's two checkpoints in the runner, and scans only if the files may have changed."""

from contextlib import suppress

from sandboxes.acp.values import Json
from tasks.models import Turn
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
        self.reused = ""

    async def store_before(self, state: Json | None) -> None:
        """Store the checkpoint before the turn, together with the agent's first state if given."""
        reusable = await in_own_thread(self.checkpointer.reusable)
        if self.turn.direct and reusable is None:
            raise NeedsJob
        self.reused = reusable or ""
        tree = self.reused or await self._take("before")
        if self.turn.direct and not tree:
            raise NeedsJob
        # The turn runs even in a broken repository, because the agent may be asked to repair it.
        await in_database(store.commit_start, self.lease, self.turn, state=state, tree=tree)

    def note_tool_call(self) -> None:
        """A tool may write in a way that the watch does not see, so the turn's end needs a scan."""
        self.reused = ""

    async def take_after(self) -> str:
        """Return the tree after the turn, or "" if it cannot be read."""
        if self.reused and await in_own_thread(self.checkpointer.reusable) == self.reused:
            return self.reused
        return await self._take("after")

    async def _take(self, side: str) -> str:
        name = f"{self.turn.pk}-{side}"
        with suppress(*SANDBOX_ERRORS):
            return await in_own_thread(self.checkpointer.take, name, set_author=side == "before")
        return ""
