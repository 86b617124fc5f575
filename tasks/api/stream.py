"""Serves a session's events to the API, as pages and as a stream."""

import logging
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from typing import Any
from uuid import UUID

from channels.db import database_sync_to_async
from django.db import Error

from foundry.core.connections import Connection, registered
from tasks.api.feed import Feed
from tasks.models import Event, Task
from users.http import AuthenticatedRequest

logger = logging.getLogger(__name__)

PAGE_EVENTS = 500
PAGE_CHARACTERS = 1_000_000
HEARTBEAT_SECONDS = 10

Page = tuple[list[dict[str, Any]], bool]


def events_after(session_id: UUID, seq: int) -> Page:
    """Return a page of the events after `seq`, and whether more follow."""
    events = Event.objects.filter(session=session_id, seq__gt=seq).order_by("seq")
    page: list[dict[str, Any]] = []
    size = 0
    # Read 100 at a time, so that large events that will not fit on the page are not all loaded.
    for start in range(0, PAGE_EVENTS + 1, 100):
        part = events[start : start + 100]
        for event in part:
            if len(page) == PAGE_EVENTS or size > PAGE_CHARACTERS:
                return page, True
            size += len(str(event.data))
            facts = {"seq": event.seq, "kind": event.kind, "at": event.at, "turn": event.turn_id}
            page.append(event.data | facts)
        if len(part) < 100:
            break
    return page, False


async def event_stream(
    request: AuthenticatedRequest, session_id: UUID, seq: int
) -> AsyncIterator[str]:
    """Ends when the token loses access, or the database fails. A client resumes where it was."""
    user_id, token = request.user.pk, request.headers.get("Authorization", "").rpartition(" ")[2]
    try:
        task = await database_sync_to_async(Task.objects.get)(sessions=session_id)
        async with registered(Connection("stream", user_id, task.organization_id, str(task.pk))):
            with _feed_of(session_id) as feed, feed.reader(user_id, token) as news:
                beats = feed.beats
                yield ": connected\n\n"
                while True:
                    news.clear()
                    piece = await feed.after(seq)
                    if not await feed.allows(user_id, token):
                        return
                    if piece:
                        seq = piece.last
                        yield piece.data
                    elif beats != feed.beats:
                        beats = feed.beats
                        yield ": heartbeat\n\n"
                    else:
                        await news.wait()
    except Error as error:
        logger.warning("An event stream ends, because the database failed: %s", error)


_feeds: dict[UUID, Feed] = {}


@contextmanager
def _feed_of(session_id: UUID) -> Iterator[Feed]:
    if session_id not in _feeds:
        _feeds[session_id] = Feed(
            session_id, lambda seq: events_after(session_id, seq)[0], HEARTBEAT_SECONDS
        )
    feed = _feeds[session_id]
    try:
        yield feed
    finally:
        if not feed.readers:
            _feeds.pop(session_id).close()
