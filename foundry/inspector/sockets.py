"""Tells an open inspector whose jobs have changed. The page then fetches what it shows of them."""

import asyncio
from typing import Any

from django.core.exceptions import PermissionDenied
from django.urls import path

from foundry.core import presence
from foundry.core.jobs import inspector_feed
from tasks.core.consumers import GuardedConsumer

# The least number of seconds between two updates of a page, however busy the queue is.
UPDATE_INTERVAL_SECONDS = 0.5


class QueueConsumer(GuardedConsumer):
    kind = "page"

    def check_access(self) -> None:
        if not self.user.is_admin:
            raise PermissionDenied

    async def opened(self) -> None:
        self.keys, self.news = set[str](), asyncio.Event()
        await self.join(inspector_feed.GROUP)
        await self.tick()
        self.cleanup.callback(asyncio.create_task(self._relay()).cancel)

    async def tick(self) -> None:
        await asyncio.to_thread(presence.beat, inspector_feed.WATCHER)

    async def jobs_changed(self, frame: dict[str, Any]) -> None:
        self.keys.add(frame["key"])
        self.news.set()

    async def _relay(self) -> None:
        # After this delay every process announces its changes. One refresh covers the earlier ones.
        await asyncio.sleep(inspector_feed.LAG_SECONDS)
        await self.send_frame({"type": "subscribed"})
        while await self.news.wait() and self.is_open:
            self.news.clear()
            keys, self.keys = sorted(self.keys), set()
            await self.send_frame({"type": "jobs_changed", "keys": keys})
            await asyncio.sleep(UPDATE_INTERVAL_SECONDS)


consumer: Any = QueueConsumer.as_asgi()
urlpatterns: list[Any] = [path("admin/live/", consumer)]
