"""Serves a session's events to the API. A live frame only triggers a read of the database."""

import asyncio
import json
from collections.abc import AsyncIterator
from typing import Any
from uuid import UUID

from channels.db import database_sync_to_async
from django.core.serializers.json import DjangoJSONEncoder

from foundry.core import live
from foundry.core.connections import Connection, registered
from organizations.access import readable_by
from tasks.models import Event, Session, Task
from users.actions.tokens import use_api_token
from users.http import AuthenticatedRequest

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
    @database_sync_to_async
    def read(seq: int) -> Page | None:
        """Return None once the token is revoked, or its owner has lost access to the task."""
        user = use_api_token(request.headers["Authorization"].split()[-1])
        session = Session.objects.filter(pk=session_id)
        visible = user and session.filter(readable_by(user, "task__repository")).exists()
        return events_after(session_id, seq) if visible else None

    groups = [live.group("session", session_id), live.group("user", request.user.pk)]
    task = await database_sync_to_async(Task.objects.get)(sessions=session_id)
    connection = Connection("stream", request.user.pk, task.organization_id, str(task.pk))
    async with live.listening(*groups) as hint, registered(connection):
        yield ": connected\n\n"
        while True:
            hint.clear()
            if (page := await read(seq)) is None:
                return
            events, more = page
            if events:
                seq = events[-1]["seq"]
                yield "".join(map(_encoded, events))
            if not more:
                try:
                    await asyncio.wait_for(hint.wait(), HEARTBEAT_SECONDS)
                except TimeoutError:
                    yield ": heartbeat\n\n"


def _encoded(event: dict[str, Any]) -> str:
    return f"id: {event['seq']}\ndata: {json.dumps(event, cls=DjangoJSONEncoder)}\n\n"
