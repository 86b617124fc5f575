"""The runner's main loop. It leases running turns, so any runner can take over from another."""

import asyncio
import logging
import time
from contextlib import suppress
from datetime import timedelta

from django.db import Error

from foundry.core import live, presence
from sandboxes.disk_watch import watch_disks
from tasks.scheduling.warm_path import RUNNERS
from tasks.turns.disk_stops import report_stop
from tasks.turns.runner import store
from tasks.turns.runner.database import in_database
from tasks.turns.runner.follower import Follower
from tasks.turns.runner.gateways import keep_gateways
from tasks.turns.runner.group_commit import Committer

logger = logging.getLogger(__name__)

RENEW_INTERVAL_SECONDS = store.LEASE.total_seconds() / 4
# While turns run, the runner looks this often for expired leases and for wake-ups that were lost.
POLL_INTERVAL_SECONDS = min(2.0, RENEW_INTERVAL_SECONDS)
# While none runs, it wakes only to say that it is alive.
IDLE_INTERVAL_SECONDS = presence.LIFETIME / 3


class Runner:
    def __init__(self) -> None:
        self.followers: dict[Follower, asyncio.Task[None]] = {}
        self.committer = Committer()
        self.renewed_at = 0.0

    async def run(self) -> None:
        """Run until cancelled. The agents then keep working, and the next runner catches up."""
        watchers = [
            asyncio.create_task(each) for each in (watch_disks(report_stop), keep_gateways())
        ]
        try:
            async with live.listening(RUNNERS) as woken:
                while True:
                    woken.clear()
                    pause = POLL_INTERVAL_SECONDS
                    try:
                        await self._sweep()
                        if not self.followers and not await in_database(store.has_running_turns):
                            pause = IDLE_INTERVAL_SECONDS
                    except Error as error:
                        logger.warning("The runner cannot use the database: %s", error)
                    with suppress(TimeoutError):
                        async with asyncio.timeout(pause):
                            await woken.wait()
        finally:
            leases, running = self._leases(), [*self.followers.values(), *watchers]
            for task in running:
                task.cancel()
            await asyncio.gather(*running, return_exceptions=True)
            await in_database(store.extend_leases, leases, by=timedelta(0))

    async def _sweep(self) -> None:
        is_due = abs(time.time() - self.renewed_at) >= RENEW_INTERVAL_SECONDS
        # Renew before claiming. After a suspend, the runner then keeps the turns that no other
        # runner took.
        if is_due and self.followers:
            await in_database(store.extend_leases, self._leases())
        earlier = list(self.followers)
        for lease in await in_database(store.claim_turns):
            follower = Follower(lease, self.committer)
            self.followers[follower] = asyncio.create_task(self._follow(follower))
        if is_due:
            self.renewed_at = time.time()
            await asyncio.to_thread(presence.beat, "runner")
        with_controls = await in_database(store.turns_with_controls) if earlier else set()
        for follower in earlier:
            if follower.lease.turn_id in with_controls:
                follower.nudged.set()

    async def _follow(self, follower: Follower) -> None:
        try:
            await follower.run()
        except Error as error:
            logger.warning("Turn %s pauses for the database: %s", follower.lease.turn_id, error)
        finally:
            del self.followers[follower]

    def _leases(self) -> list[store.Lease]:
        return [follower.lease for follower in self.followers]
