"""Launches an agent's process for a turn that cannot begin yet, without waiting for it to load."""

from dataclasses import replace
from uuid import uuid4

from asgiref.sync import async_to_sync

from sandboxes.acp.conversation import SECONDS_TO_START, Conversation, now
from sandboxes.acp.turn import TurnMachine
from sandboxes.acp.values import Json, Prompt


class Prestart(Conversation):
    """Sends a turn's `initialize`. The runner reads the answer, as it does after a takeover."""

    @async_to_sync
    async def launch(self, turn_id: object, *, mode: str, model: str) -> Json:
        """Return the state from which the turn goes on. The agent starts outside the work tree.

        If it fails, the state is empty: the turn then tries again, and can show the error.
        """
        spec = replace(self._spec(turn_id, Prompt(""), mode, model), stop_before="new")
        self._starts_in = self._shell.scratch
        turn = TurnMachine(self._state, self._agent, self._shell.workspace, spec)
        # A turn replaces a process that fails, unless the process has the turn's own name.
        self._state.process = f"{self._agent.name}-{uuid4().hex[:16]}"
        async with self:
            await self._advance(turn, now() + SECONDS_TO_START)
        if turn.ended:
            # The agent has answered already. The turn begins anew, in the process that is ready.
            self._state.turn.name = ""
        return self._state.dump() if self._state.fingerprint else {}
