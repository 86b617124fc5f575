"""Lets the batches that arrive during one commit share the next, whichever turns they are of."""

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
        """Returns once the batch is committed, and fails as `store.commit_batch` does."""
        if store.is_plain(batch):
            self.waiting[lease] = batch
            # In a context of its own, or the log would lay it all to this turn.
            self.next = self.next or asyncio.create_task(self._commit_waiting(), context=Context())
            # One follower's end must not take the others' commit with it.
            if lease in await asyncio.shield(self.next):
                return
        await in_database(store.commit_batch, lease, batch)

    async def _commit_waiting(self) -> set[store.Lease]:
        async with self.one_at_a_time:
            batches, self.waiting, self.next = self.waiting, {}, None
            try:
                return await in_database(store.commit_together, batches)
            except (OperationalError, InterfaceError):
                # The commit may have gone through, so only the stored cursors can say what is next.
                raise
            except Exception as error:
                # Each is tried alone, so that only the turn that is at fault fails.
                logger.warning("A shared commit was rolled back: %s", type(error).__name__)
                return set()
