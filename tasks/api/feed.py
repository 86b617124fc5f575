"""What all event streams of one session share in a web process. See docs/live.md."""

import asyncio
import json
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar
from uuid import UUID

from channels.db import database_sync_to_async
from django.core.serializers.json import DjangoJSONEncoder

from foundry.core import live
from foundry.core.hub import Frame, hub
from organizations.access import readable_by
from tasks.models import Session
from users.actions.tokens import use_api_token

Result = TypeVar("Result")
Events = list[dict[str, Any]]

# A reader that is further behind than this catches up from the database.
KEPT_BYTES = 1024 * 1024
# A stream that is behind gets pieces joined, up to about this size.
WRITE_BYTES = 64 * 1024


class Piece(NamedTuple):
    """Consecutive events as a stream sends them, and the number of the last."""

    data: str
    last: int


class Feed:
    """Keeps a session's latest events, encoded. Each reader takes them at its own pace.

    Readers that need the same thing from the database share one query.
    """

    def __init__(self, session_id: UUID, read: Callable[[int], Events], interval: float) -> None:
        self.session_id = session_id
        self.readers: set[asyncio.Event] = set()
        # Counts the intervals. Each looks for lost frames and has access checked again.
        self.beats = 0
        self._read, self._interval = read, interval
        self._group = live.group("session", session_id)
        # The newest event that is known to exist, and whether there may be newer ones.
        self._latest, self._is_in_doubt = 0, True
        # By the number of the event that each follows.
        self._pieces: dict[int, Piece] = {}
        self._kept = 0
        self._reads: dict[int, asyncio.Task[Piece]] = {}
        self._probe: asyncio.Task[None] | None = None
        self._permits: dict[str, asyncio.Task[bool]] = {}
        self._timer = asyncio.get_running_loop().call_later(interval, self._beat)
        hub().join(self._group, self._hear)

    def close(self) -> None:
        self._timer.cancel()
        hub().leave(self._group, self._hear)

    @contextmanager
    def reader(self, user_id: int, token: str) -> Iterator[asyncio.Event]:
        """An event that is set whenever this reader may have something to do."""
        news = asyncio.Event()

        def hear(frame: Frame) -> None:
            if frame["type"] in ("access_changed", "recovered"):
                self._permits.pop(token, None)
                news.set()

        self.readers.add(news)
        self._permits.pop(token, None)
        self._is_in_doubt = True
        try:
            with hub().joined(hear, live.group("user", user_id)):
                yield news
        finally:
            self.readers.discard(news)

    async def allows(self, user_id: int, token: str) -> bool:
        """Whether the token may read the session. The answer holds until a hint or a beat."""
        if token not in self._permits:
            self._permits[token] = _shared(self._check(user_id, token))
        permit = self._permits[token]
        return permit.result() if permit.done() else await asyncio.shield(permit)

    async def after(self, seq: int) -> Piece | None:
        """Some of the events that follow `seq`, or None if there are none."""
        if seq in self._pieces:
            return self._joined(seq)
        if self._is_in_doubt:
            self._is_in_doubt, self._probe = False, _shared(self._look_for_news())
        if self._probe and self._probe.done():
            # An error of the database ends every stream, and with the last one the feed.
            self._probe.result()
        if seq >= self._latest:
            return None
        if seq not in self._reads:
            self._reads[seq] = _shared(self._load(seq))
        return await asyncio.shield(self._reads[seq])

    def _joined(self, seq: int) -> Piece:
        parts, size = [], 0
        while size < WRITE_BYTES and (piece := self._pieces.get(seq)):
            parts.append(piece.data)
            size, seq = size + len(piece.data), piece.last
        return Piece("".join(parts), seq)

    def _hear(self, frame: Frame) -> None:
        if frame["type"] == "entries":
            self._latest = max(self._latest, frame["last"])
            if events := frame.get("events"):
                self._keep(frame["after"], Piece(_encoded(events), frame["last"]))
        else:
            self._is_in_doubt = True
        self._wake()

    def _beat(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(self._interval, self._beat)
        self.beats += 1
        self._is_in_doubt = True
        self._permits.clear()
        self._wake()

    def _wake(self) -> None:
        for news in self.readers:
            news.set()

    def _keep(self, after: int, piece: Piece) -> None:
        if after not in self._pieces:
            self._pieces[after] = piece
            self._kept += len(piece.data)
        while self._kept > KEPT_BYTES:
            self._kept -= len(self._pieces.pop(next(iter(self._pieces))).data)

    async def _look_for_news(self) -> None:
        try:
            await hub().subscribed(self._group)
            last = Session.objects.filter(pk=self.session_id).values_list("last_seq", flat=True)
            found = await database_sync_to_async(last.first)()
            self._latest = max(self._latest, found or 0)
        finally:
            self._wake()

    async def _load(self, seq: int) -> Piece:
        latest = self._latest

        def load() -> Piece:
            events = self._read(seq)
            return Piece(_encoded(events), events[-1]["seq"] if events else latest)

        try:
            piece = await database_sync_to_async(load)()
        finally:
            del self._reads[seq]
        self._keep(seq, piece)
        return piece

    async def _check(self, user_id: int, token: str) -> bool:
        def check() -> bool:
            user, session = use_api_token(token), Session.objects.filter(pk=self.session_id)
            return bool(user and session.filter(readable_by(user, "task__repository")).exists())

        # A change of access is then either in the database already, or will be heard of.
        await hub().subscribed(live.group("user", user_id))
        return await database_sync_to_async(check)()


def _shared(work: Coroutine[Any, Any, Result]) -> asyncio.Task[Result]:
    """A task whose error is not logged if all who waited for it have left."""
    task = asyncio.create_task(work)
    task.add_done_callback(lambda _: task.cancelled() or task.exception())
    return task


def _encoded(events: Events) -> str:
    return "".join(
        f"id: {event['seq']}\ndata: {json.dumps(event, cls=DjangoJSONEncoder)}\n\n"
        for event in events
    )
