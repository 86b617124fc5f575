"""Reads a transcript a window at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

from django.core.exceptions import ValidationError

from foundry.core.text import hold_back_ansi
from tasks.models import Entry, Event, Session
from tasks.shapes.events import (
    ToolEntry,
    ToolOutput,
)

WINDOW = 40


@dataclass(frozen=True)
class Window:
    entries: list[Entry]
    has_older: bool = False
    has_newer: bool = False


def parse_seq(name: str, text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 19):
        raise ValidationError(f"“{name}” must be an event’s sequence number.")
    return int(text)


def window_before(session: Session, seq: int | None = None) -> Window:
    """The entries just before `seq`, or the last ones."""
    entries = session.entries.all() if seq is None else session.entries.filter(seq__lt=seq)
    found = list(entries.order_by("-seq")[: WINDOW + 1])
    return Window(found[:WINDOW][::-1], has_older=len(found) > WINDOW)


def window_after(session: Session, seq: int) -> Window:
    found = list(session.entries.filter(seq__gt=seq).order_by("seq")[: WINDOW + 1])
    return Window(found[:WINDOW], has_newer=len(found) > WINDOW)


def window_at(session: Session, seq: int) -> Window:
    """The entry at `seq`, with the entries before and after it."""
    before, after = window_before(session, seq), window_after(session, seq - 1)
    return Window(before.entries + after.entries, before.has_older, after.has_newer)


def whole_output(entry: Entry) -> Iterator[str]:
    """All that a tool call printed, in pieces that never end inside an escape sequence."""
    pieces = Event.objects.filter(
        session=entry.session_id,
        seq__range=(entry.seq, entry.last_seq),
        kind="tool_output",
        turn=entry.turn_id,
    )
    call, held = ToolEntry.load(entry.data).call, ""
    for data in pieces.order_by("seq").values_list("data", flat=True).iterator(chunk_size=20):
        if (output := ToolOutput.load(data)).call == call:
            text, held = hold_back_ansi(held + output.text)
            yield text
    yield held
