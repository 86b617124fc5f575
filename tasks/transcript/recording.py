"""Appends events to a transcript. All events pass here, so this masks and checks them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from uuid import UUID

from django.db import transaction
from django.db.models import OuterRef, Subquery

from foundry.core import live
from foundry.core.rows import update_rows
from foundry.core.text import storable, storable_json
from tasks.models import Entry, Event, Session, Turn
from tasks.shapes.events import (
    EventData,
)
from tasks.transcript.entries import EntryBuilder
from tasks.transcript.frames import for_streams, frame_of
from tasks.transcript.masking import masked_items

Pair = tuple[str, dict[str, Any]]  # an event's kind and its data
Item = EventData | Pair

# Pieces of a stream that arrive together are joined, then cut to at most this many characters.
PIECE_SIZES = {"agent_text": 2_000, "thinking": 2_000, "tool_output": 64_000}
LONGEST_FIELD = 200_000


def record(session: Session, turn: Turn | None, items: Iterable[Item]) -> list[Event]:
    """Append events, and publish them after the commit. The caller has locked the task.

    Data that does not fit its kind's shape raises pydantic's `ValidationError`.
    """
    session.refresh_from_db(fields=["last_seq"])
    latest = Entry.objects.filter(turn=turn).order_by("seq").last() if turn else None
    return _append({EntryBuilder(session, turn, latest): items})


def record_together(items_of: Mapping[Turn, Iterable[Item]]) -> None:
    """Like `record`, for turns of different sessions, in a fixed number of queries.

    The caller has read the turns after locking their tasks.
    """
    newest = Entry.objects.filter(turn=OuterRef("pk")).order_by("-seq").values("pk")[:1]
    turns = Turn.objects.filter(pk__in=[turn.pk for turn in items_of])
    entries = Entry.objects.filter(pk__in=turns.values(entry=Subquery(newest)))
    latest = {entry.turn_id: entry for entry in entries}
    _append(
        {EntryBuilder(turn.session, turn, latest.get(turn.pk)): items_of[turn] for turn in items_of}
    )


def _append(items_of: Mapping[EntryBuilder, Iterable[Item]]) -> list[Event]:
    events: list[Event] = []
    for builder, items in items_of.items():
        session, after = builder.session, builder.session.last_seq
        pairs = (item.pair() if isinstance(item, EventData) else item for item in items)
        for seq, (kind, data) in enumerate(_pieces(masked_items(session, pairs)), after + 1):
            events.append(Event(session=session, turn=builder.turn, seq=seq, kind=kind, data=data))
            builder.apply(events[-1])
            session.last_seq = seq
        builder.check()
        if session.last_seq > after:
            _publish(session.pk, builder.changed.values(), events[after - session.last_seq :])
    entries = [entry for builder in items_of for entry in builder.changed.values()]
    update_rows([entry for entry in entries if entry.pk], ["data", "last_seq"])
    Entry.objects.bulk_create([entry for entry in entries if not entry.pk])
    Event.objects.bulk_create(events)
    update_rows(list({event.session for event in events}), ["last_seq"])
    return events


def _publish(session_id: UUID, entries: Iterable[Entry], events: list[Event]) -> None:
    def send() -> None:
        in_order = sorted(entries, key=lambda entry: entry.seq)
        frame = frame_of(session_id, in_order, after=events[0].seq - 1, last=events[-1].seq)
        live.send(live.group("session", session_id), "entries", **frame, **for_streams(events))

    transaction.on_commit(send, robust=True)


def _pieces(items: Iterable[Pair]) -> Iterator[Pair]:
    for kind, batch in _runs(items):
        if size := PIECE_SIZES.get(kind):
            text = storable("".join(data["text"] for data in batch))
            rest = storable_json({**batch[0], "text": ""}, longest=LONGEST_FIELD)
            for start in range(0, len(text), size):
                yield kind, {**rest, "text": text[start : start + size]}
                rest.pop("begins", None)
        else:
            for data in batch:
                yield kind, storable_json(data, longest=LONGEST_FIELD)


def _runs(items: Iterable[Pair]) -> list[tuple[str, list[dict[str, Any]]]]:
    """Group consecutive items that have the same kind and belong to one call or message."""
    runs: list[tuple[str, list[dict[str, Any]]]] = []
    last = None
    for kind, data in items:
        if (stream := (kind, data.get("call"))) != last or data.get("begins"):
            runs.append((kind, []))
        runs[-1][1].append(data)
        last = stream
    return runs
