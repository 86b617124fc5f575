"""The only way into a transcript."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from django.db import transaction

from foundry.core import live
from foundry.core.text import storable, storable_json
from tasks.models import Event, Session, Turn
from tasks.transcript.folding import Folder
from tasks.transcript.frames import frame_of

Item = tuple[str, dict[str, Any]]

# Streams are joined where pieces arrive together, and cut where one piece is huge.
PIECE_SIZES = {"agent_text": 2_000, "thinking": 2_000, "tool_output": 64_000}
LONGEST_FIELD = 200_000


def record(session: Session, turn: Turn | None, items: Iterable[Item]) -> list[Event]:
    """Append events, and show them to viewers after the commit. The caller has locked the task."""
    session.refresh_from_db(fields=["last_seq"])
    after = session.last_seq
    events = [
        Event(session=session, turn=turn, seq=seq, kind=kind, data=data)
        for seq, (kind, data) in enumerate(_pieces(items), after + 1)
    ]
    if not events:
        return []
    folder = Folder(session, turn)
    for event in events:
        folder.apply(event)
    entries = folder.save()
    Event.objects.bulk_create(events)
    session.last_seq = last = events[-1].seq
    session.save(update_fields=["last_seq"])

    def publish() -> None:
        frame = frame_of(session.pk, entries, after=after, last=last)
        live.send(live.group("session", session.pk), "entries", **frame)

    transaction.on_commit(publish, robust=True)
    return events


def _pieces(items: Iterable[Item]) -> Iterator[Item]:
    for (kind, _), run in groupby(items, key=lambda item: (item[0], item[1].get("call"))):
        batch = [data for _, data in run]
        if size := PIECE_SIZES.get(kind):
            text = storable("".join(data["text"] for data in batch))
            rest = storable_json({**batch[0], "text": ""}, longest=LONGEST_FIELD)
            for start in range(0, len(text), size):
                yield kind, {**rest, "text": text[start : start + size]}
        else:
            for data in batch:
                yield kind, storable_json(data, longest=LONGEST_FIELD)
