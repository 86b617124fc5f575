"""Builds the live frames that update a transcript. Every viewer gets the same frame."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self
from uuid import UUID

from django.core.serializers.json import DjangoJSONEncoder
from django.template.loader import render_to_string

from tasks.models import Entry, Event, Session
from tasks.shapes.events import TextEntry
from tasks.transcript.appending import plain_addition

# Past this many changed entries, loading the end of the transcript again is cheaper.
MOST_ENTRIES = 200
# Events that take more JSON than this stay out of the frame, and are read from the database.
MOST_EVENT_BYTES = 256 * 1024


@dataclass(frozen=True)
class OpenText:
    """A turn's last entry of text or thinking, as it was before a commit."""

    seq: int
    version: int
    text: str

    @classmethod
    def of(cls, entry: Entry | None) -> Self | None:
        if entry is None or entry.kind not in (Entry.Kind.TEXT, Entry.Kind.THINKING):
            return None
        return cls(entry.seq, entry.last_seq, TextEntry.load(entry.data).text)

    def grown_to(self, entry: Entry) -> dict[str, Any] | None:
        """Return what a page appends to this to get `entry`, or None if appending is not enough."""
        if entry.seq != self.seq:
            return None
        if parts := plain_addition(self.text, TextEntry.load(entry.data).text):
            return {
                "entry": self.seq,
                "to": self.version,
                "version": entry.last_seq,
                "parts": parts,
            }
        return None


def for_streams(events: Sequence[Event]) -> dict[str, Any]:
    """Return the part of a frame that the API's event streams use, or nothing if it is large."""
    plain = DjangoJSONEncoder().default
    listed = [
        event.data
        | {
            "seq": event.seq,
            "kind": event.kind,
            "at": plain(event.at),
            "turn": event.turn_id and str(event.turn_id),
        }
        for event in events
    ]
    return {"events": listed} if len(json.dumps(listed)) <= MOST_EVENT_BYTES else {}


def frame_of(
    session_id: UUID,
    entries: Sequence[Entry],
    *,
    after: int,
    last: int,
    open_text: OpenText | None = None,
) -> dict[str, Any]:
    """Render the entries that the events in (`after`, `last`] changed.

    If they only added plain words to `open_text`, the frame holds those words in place of its HTML.
    """
    frame: dict[str, Any] = {"session": str(session_id), "after": after, "last": last}
    if len(entries) > MOST_ENTRIES:
        return frame | {"reload": True}
    rendered = []
    for entry in entries:
        if open_text and (append := open_text.grown_to(entry)):
            frame["append"] = append
        else:
            rendered.append(entry)
    if rendered or not entries:
        frame["html"] = render_to_string("transcript/entries.html", {"entries": rendered})
    return frame


def frame_since(session_id: UUID, after: int) -> dict[str, Any] | None:
    """Return the frame for a browser that has seen up to `after`, or None if it is current."""
    # `last` is read before the entries. They may then be newer than it, which is harmless, but
    # never older.
    last = Session.objects.values_list("last_seq", flat=True).get(pk=session_id)
    if last == after:
        return None
    changed = Entry.objects.filter(session=session_id, last_seq__gt=after)
    entries = sorted(changed.order_by("last_seq")[: MOST_ENTRIES + 1], key=lambda e: e.seq)
    return frame_of(session_id, entries, after=after, last=last)
