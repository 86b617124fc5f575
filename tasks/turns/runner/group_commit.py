"""Group commit: the batches of all turns that arrive during one commit share the next."""

import asyncio
import logging
from contextvars import Context

from django.db import InterfaceError, OperationalError

from sandboxes.acp import Batch
from tasks.turns.runner import store
from tasks.turns.runner.database import in_database

logger = logging.getLogger(__name__)


class Committer:
    def __init__(self) -> None:
        self.waiting: dict[store.Lease, Batch] = {}
        self.next: asyncio.Task[set[store.Lease]] | None = None
        self.one_at_a_time = asyncio.Lock()

    async def commit(self, lease: store.Lease, batch: Batch) -> None:
        """Return once the batch is committed. Raises what `store.commit_batch` raises."""
        if store.is_transcript_only(batch):
            self.waiting[lease] = batch
            # An empty context keeps the log from attributing the shared commit to this turn.
            self.next = self.next or asyncio.create_task(self._commit_waiting(), context=Context())
            # Shielded, so that cancelling one follower does not cancel the others' commit.
            if lease in await asyncio.shield(self.next):
                return
        await in_database(store.commit_batch, lease, batch)

    async def _commit_waiting(self) -> set[store.Lease]:
        async with self.one_at_a_time:
            batches, self.waiting, self.next = self.waiting, {}, None
            try:
                return await in_database(store.commit_together, batches)
            except (OperationalError, InterfaceError):
                # The commit may have succeeded, so each turn must resume from its stored cursor.
                raise
            except Exception as error:
                # Each batch is then committed alone, so that only the turn with the bad batch
                # fails.
                logger.warning("A shared commit was rolled back: %s", type(error).__name__)
                return set()
