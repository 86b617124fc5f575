"""Takes a turn's two checkpoints in the runner, without holding up the agent's start."""

import asyncio
from contextlib import suppress

from sandboxes.acp import Conversation
from sandboxes.acp.values import Json
from tasks.models import Outcome, Turn
from tasks.turns.runner import store
from tasks.turns.runner.database import in_database
from tasks.turns.runner.threads import in_own_thread
from tasks.turns.turn_checkpoints import Checkpointer
from tasks.workspace.sandbox import SANDBOX_ERRORS


class TurnCheckpoints:
    """The first is stored before the agent gets its prompt, and so before it can write."""

    def __init__(
        self, lease: store.Lease, turn: Turn, conversation: Conversation, checkpointer: Checkpointer
    ) -> None:
        self.lease, self.turn = lease, turn
        self.conversation, self.checkpointer = conversation, checkpointer
        self.is_new = not conversation.has_begun(turn.pk.hex)
        # Whether the checkpoint before the turn may serve as the one after it.
        self.may_reuse = False
        self._tree = turn.tree_before
        self._scan: asyncio.Task[None] | None = None

    async def prepare(self) -> bool:
        """Return False if a turn that came with no job needs one, to repair its sandbox."""
        if not self.is_new or self._tree:
            return True
        reusable = await in_own_thread(self.checkpointer.reusable)
        self._tree, self.may_reuse = reusable or "", bool(reusable)
        if self.turn.direct and reusable == "":
            self._tree = await self._take("before")
        return bool(self._tree) or not self.turn.direct

    def begin(self) -> None:
        """Scan beside the opening of the agent's session, if no checkpoint is at hand."""
        if not (self._tree or self.conversation.has_prompted(self.turn.pk.hex)):
            self._scan = asyncio.create_task(self._take_before())
            self.conversation.hold_prompt_until(self._scan)

    async def commit_start(self, state: Json) -> None:
        await in_database(store.commit_start, self.lease, self.turn, state=state, tree=self._tree)

    async def take_after(self, outcome: str) -> str:
        """Return the tree after the turn, or "" to leave it to a job, which can restart."""
        if self._scan:
            await self._scan
        if outcome == Outcome.INTERRUPTED:
            return ""
        if self.may_reuse and await in_own_thread(self.checkpointer.reusable) == self._tree:
            return self._tree
        return await self._take("after")

    def abandon(self) -> None:
        if self._scan:
            self._scan.cancel()

    async def _take_before(self) -> None:
        # The turn runs even in a broken repository, because the agent may be asked to repair it.
        if tree := await self._take("before"):
            await in_database(store.commit_start, self.lease, self.turn, tree=tree)

    async def _take(self, side: str) -> str:
        name = f"{self.turn.pk}-{side}"
        with suppress(*SANDBOX_ERRORS):
            return await in_own_thread(self.checkpointer.take, name, set_author=side == "before")
        return ""
