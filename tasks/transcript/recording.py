"""Appends events to a transcript. All events pass here, so this masks and checks them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any
from uuid import UUID

from django.db import transaction

from foundry.core import live
from foundry.core.live_batch import send_all
from foundry.core.rows import insert_rows, select_rows, update_rows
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

LATEST_ENTRIES = """
    SELECT entry.* FROM tasks_turn turn JOIN tasks_entry entry ON entry.id = (
        SELECT id FROM tasks_entry WHERE turn_id = turn.id ORDER BY seq DESC LIMIT 1
    )
    WHERE turn.id IN ({ids})
"""
LAST_SEQS = "SELECT id, last_seq FROM tasks_session WHERE id IN ({ids})"


def record(session: Session, turn: Turn | None, items: Iterable[Item]) -> list[Event]:
    """Append events, and publish them after the commit. The caller has locked the task.

    Data that does not fit its kind's shape raises pydantic's `ValidationError`.
    """
    (stored,) = select_rows(Session, LAST_SEQS, [session.pk])
    session.last_seq = stored.last_seq
    latest = _latest_entries([turn]).get(turn.pk) if turn else None
    if events := _append({EntryBuilder(session, turn, latest): items}):
        update_rows([session], ["last_seq"])
    return Event.objects.bulk_create(events)


def record_together(
    items_of: Mapping[Turn, Iterable[Item]], *, session_fields: Sequence[str] = ()
) -> None:
    """Like `record`, for turns of different sessions, in a fixed number of queries.

    The caller has read the turns after locking their tasks. The sessions' `session_fields` are
    saved too.
    """
    latest = _latest_entries(items_of)
    builders = {
        EntryBuilder(turn.session, turn, latest.get(turn.pk)): items
        for turn, items in items_of.items()
    }
    insert_rows(_append(builders))
    update_rows([turn.session for turn in items_of], ["last_seq", *session_fields])


def _latest_entries(turns: Iterable[Turn]) -> dict[UUID | None, Entry]:
    entries = select_rows(Entry, LATEST_ENTRIES, [turn.pk for turn in turns])
    return {entry.turn_id: entry for entry in entries}


def _append(items_of: Mapping[EntryBuilder, Iterable[Item]]) -> list[Event]:
    """Save the entries. The caller saves the events, and each session's `last_seq`."""
    events_of = {builder: _apply(builder, items) for builder, items in items_of.items()}
    entries = [entry for builder in items_of for entry in builder.changed.values()]
    update_rows([entry for entry in entries if entry.pk], ["data", "last_seq"])
    insert_rows([entry for entry in entries if not entry.pk])
    _publish_on_commit(events_of)
    return [event for events in events_of.values() for event in events]


def _apply(builder: EntryBuilder, items: Iterable[Item]) -> list[Event]:
    session, turn_id = builder.session, builder.turn.pk if builder.turn else None
    pairs = (item.pair() if isinstance(item, EventData) else item for item in items)
    events = []
    for seq, (kind, data) in enumerate(_pieces(masked_items(session, pairs)), session.last_seq + 1):
        events.append(Event(session_id=session.pk, turn_id=turn_id, seq=seq, kind=kind, data=data))
        builder.apply(events[-1])
        session.last_seq = seq
    builder.check()
    return events


def _publish_on_commit(events_of: Mapping[EntryBuilder, Sequence[Event]]) -> None:
    frames: list[tuple[str, dict[str, Any]]] = []

    def prepare(builder: EntryBuilder, events: Sequence[Event]) -> Callable[[], None]:
        group = live.group("session", builder.session.pk)
        return lambda: frames.append((group, _frame(builder, events)))

    # A callback for each session, so that an entry that fails to render costs no other its frame.
    for builder, events in events_of.items():
        if events:
            transaction.on_commit(prepare(builder, events), robust=True)
    transaction.on_commit(lambda: send_all("entries", frames), robust=True)


def _frame(builder: EntryBuilder, events: Sequence[Event]) -> dict[str, Any]:
    return for_streams(events) | frame_of(
        builder.session.pk,
        sorted(builder.changed.values(), key=lambda entry: entry.seq),
        after=events[0].seq - 1,
        last=events[-1].seq,
        open_text=builder.open_text,
    )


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
