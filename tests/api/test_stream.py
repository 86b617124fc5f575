"""The event streams of one session share their work, and each gets every event once."""

import asyncio
import re
from contextlib import AsyncExitStack, aclosing, asynccontextmanager

import pytest
from asgiref.sync import async_to_sync, sync_to_async
from django.db import OperationalError, connection
from django.test import RequestFactory
from django.test.utils import CaptureQueriesContext

from foundry.core import live
from tasks.api import stream as api
from tasks.transcript import recording
from tests.support.tasks import begin
from users.actions.tokens import create_api_token

pytestmark = [pytest.mark.django_db(transaction=True), pytest.mark.usefixtures("valkey")]


class Reader:
    def __init__(self, stream):
        self.stream, self.text = stream, ""

    async def hear(self, word):
        while word not in self.text:
            self.text += await anext(self.stream)

    async def rest(self):
        return "".join([part async for part in self.stream])

    @property
    def seqs(self):
        return [int(seq) for seq in re.findall(r"^id: (\d+)$", self.text, re.MULTILINE)]


@pytest.fixture
def says(session):
    return sync_to_async(begin(session).says)


@pytest.fixture
def readers(session, owner, says):
    token = create_api_token(owner, "Test", by=owner)
    request = RequestFactory().get("/", headers={"Authorization": f"Bearer {token}"})
    request.user = owner

    @asynccontextmanager
    async def following(count):
        async with asyncio.timeout(60), AsyncExitStack() as stack:
            streams = [aclosing(api.event_stream(request, session.pk, 0)) for _ in range(count)]
            opened = [Reader(await stack.enter_async_context(each)) for each in streams]
            await asyncio.gather(*(each.hear("Fix the login page") for each in opened))
            yield opened

    return following


def stored(session):
    return list(session.events.order_by("seq").values_list("seq", flat=True))


def lose_frames(monkeypatch):
    """Returns the list that gathers the frames in place of Redis."""
    lost = []
    monkeypatch.setattr(recording, "send_all", lambda kind, frames: lost.extend(frames))
    return lost


@pytest.mark.parametrize(("has_events", "reads"), [(True, 0), (False, 1)])
def test_a_frame_costs_twenty_streams_one_read_at_most(
    has_events, reads, readers, says, monkeypatch
):
    monkeypatch.setattr(api, "HEARTBEAT_SECONDS", 600)
    queries = CaptureQueriesContext(connection)

    @async_to_sync
    async def follow():
        async with readers(20) as opened:
            held = lose_frames(monkeypatch)
            await says("News")
            await sync_to_async(queries.__enter__)()
            for group, frame in held:
                if not has_events:
                    del frame["events"]
                live.send(group, "entries", **frame)
            await asyncio.gather(*(each.hear("News") for each in opened))
            await sync_to_async(queries.__exit__)(None, None, None)

    follow()
    assert len(queries) == reads


@pytest.mark.parametrize("noticed_by", ["the next frame", "a heartbeat", "a new connection"])
def test_a_lost_frame_loses_no_event(noticed_by, readers, says, session, valkey, monkeypatch):
    monkeypatch.setattr(api, "HEARTBEAT_SECONDS", 0.05 if noticed_by == "a heartbeat" else 600)

    @async_to_sync
    async def follow():
        async with readers(1) as [reader]:
            with monkeypatch.context() as patch:
                lost = lose_frames(patch)
                await says("Lost")
            assert lost
            if noticed_by == "the next frame":
                await says("Next")
            elif noticed_by == "a new connection":
                valkey.client_kill_filter(_type="pubsub")
            await reader.hear("Lost")
            await says("Last")
            await reader.hear("Last")
            return reader.seqs

    assert follow() == stored(session)


def test_a_slow_reader_holds_nobody_up_and_catches_up(readers, says, session, monkeypatch):
    monkeypatch.setattr("tasks.api.feed.KEPT_BYTES", 500)

    @async_to_sync
    async def follow():
        async with readers(2) as [quick, slow]:
            for number in range(10):
                await says(f"Word {number}")
                await quick.hear(f"Word {number}")
            assert api._feeds[session.pk]._kept <= 500
            await slow.hear("Word 9")
            return quick.seqs, slow.seqs

    assert follow() == (stored(session), stored(session))
    assert not api._feeds


def test_a_stream_ends_although_the_word_of_a_revocation_was_lost(readers, owner, monkeypatch):
    monkeypatch.setattr(api, "HEARTBEAT_SECONDS", 0.05)

    @async_to_sync
    async def follow():
        async with readers(1) as [reader]:
            await owner.api_tokens.all().adelete()
            return await reader.rest()

    assert "data:" not in follow()


def test_streams_end_when_the_database_fails(readers, monkeypatch, caplog):
    monkeypatch.setattr(api, "HEARTBEAT_SECONDS", 0.05)

    def fail(*query):
        raise OperationalError("It is away.")

    @async_to_sync
    async def follow():
        async with readers(2) as opened:
            await sync_to_async(lambda: connection.execute_wrappers.append(fail))()
            for reader in opened:
                await reader.rest()

    try:
        follow()
    finally:
        connection.execute_wrappers.remove(fail)
    assert caplog.text.count("because the database failed") == 2
