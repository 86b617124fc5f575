"""Group commit: the batches of all turns that arrive during one commit share the next."""

import asyncio
import logging
from collections.abc import Mapping
from contextvars import Context

from django.db import InterfaceError, OperationalError, connection, transaction

from foundry.core.rows import select_rows
from sandboxes.acp import Batch
from tasks.models import Session, Turn
from tasks.transcript.recording import record_together
from tasks.turns.runner import store
from tasks.turns.runner.database import in_database
from tasks.turns.runner.store import Lease

logger = logging.getLogger(__name__)

RUNNING_TURNS = """
    SELECT turn.id, turn.lease, turn.session_id, session.last_seq
    FROM tasks_turn turn
    JOIN tasks_session session ON session.id = turn.session_id
    JOIN tasks_task task ON task.id = session.task_id
    WHERE turn.id IN ({ids}) AND turn.status = 'running'
"""


class Committer:
    def __init__(self) -> None:
        self.waiting: dict[Lease, Batch] = {}
        self.next: asyncio.Task[set[Lease]] | None = None
        self.one_at_a_time = asyncio.Lock()

    async def commit(self, lease: Lease, batch: Batch) -> None:
        """Return once the batch is committed. Raises what `store.commit_batch` raises."""
        if store.is_transcript_only(batch):
            self.waiting[lease] = batch
            # An empty context keeps the log from attributing the shared commit to this turn.
            self.next = self.next or asyncio.create_task(self._commit_waiting(), context=Context())
            # Shielded, so that cancelling one follower does not cancel the others' commit.
            if lease in await asyncio.shield(self.next):
                return
        await in_database(store.commit_batch, lease, batch)

    async def _commit_waiting(self) -> set[Lease]:
        async with self.one_at_a_time:
            batches, self.waiting, self.next = self.waiting, {}, None
            try:
                return await in_database(commit_together, batches)
            except (OperationalError, InterfaceError):
                # The commit may have succeeded, so each turn must resume from its stored cursor.
                raise
            except Exception as error:
                # Each batch is then committed alone, so that only the turn with the bad batch
                # fails.
                logger.warning("A shared commit was rolled back: %s", type(error).__name__)
                return set()


@transaction.atomic
def commit_together(batches: Mapping[Lease, Batch]) -> set[Lease]:
    """Store plain batches in a fixed number of queries, and return the leases of those stored.

    A batch is skipped if its lease is lost or its task is locked. Waiting for one task's lock while
    holding others could deadlock.
    """
    # The session is locked too. Otherwise PostgreSQL could return it as it was before the task was
    # locked.
    locking = "FOR NO KEY UPDATE SKIP LOCKED" if connection.features.has_select_for_update else ""
    items_of = {}
    for turn in select_rows(Turn, RUNNING_TURNS + locking, [lease.turn_id for lease in batches]):
        if batch := batches.get(Lease(turn.pk, turn.lease)):
            known = (turn.session_id, vars(turn)["last_seq"], batch.state)
            turn.session = Session.from_db(turn._state.db, ["id", "last_seq", "agent_state"], known)
            items_of[turn] = [(each.kind, each.data) for each in batch.happenings]
    record_together(items_of, session_fields=["agent_state"])
    return {Lease(turn.pk, turn.lease) for turn in items_of}
