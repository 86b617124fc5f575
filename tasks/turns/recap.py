"""The conversation so far as plain text, for an agent that cannot load its own record of it."""

from typing import Any

from foundry.core.text import shorten
from tasks.models import Entry, Turn

MOST_ENTRIES = 200
LONGEST = 60_000
LONGEST_FIRST = 10_000
OPENING = (
    "Note from Foundry: your own record of this conversation was lost, so here is its transcript. "
    "Tools' output is left out. The new message is the one before this note."
)
CUT = "[Earlier parts are left out.]"


def recap_of(turn: Turn) -> str:
    """The first message, which describes the task, and as much of the end as fits.

    What came before a command that cleared the context stays forgotten.
    """
    kinds = [Entry.Kind.MESSAGE, Entry.Kind.TEXT, Entry.Kind.TOOL]
    entries = turn.session.entries.filter(seq__lt=turn.seq, kind__in=kinds)
    notices = turn.session.entries.filter(seq__lt=turn.seq, kind=Entry.Kind.NOTICE)
    if cleared := notices.filter(data__cleared=True).order_by("seq").last():
        entries = entries.filter(seq__gt=cleared.seq)
    if (first := entries.order_by("seq").first()) is None:
        return ""
    later = list(entries.filter(seq__gt=first.seq).order_by("-seq")[: MOST_ENTRIES + 1])
    parts, room = [], LONGEST - len(_words(first))
    for entry in later[:MOST_ENTRIES]:
        if (room := room - len(words := _words(entry))) < 0:
            break
        parts.append(words)
    if len(parts) < len(later):
        parts.append(CUT)
    parts.append(_words(first))
    return "\n\n".join([OPENING, *filter(None, reversed(parts))]) if any(parts) else ""


def _words(entry: Entry) -> str:
    if entry.kind == Entry.Kind.TOOL:
        return f"You used a tool: {shorten(entry.data.get('title', ''), 200)}"
    if entry.data.get("withdrawn"):
        return ""
    speaker = "You" if entry.kind == Entry.Kind.TEXT else "The user"
    attached = map(_attached, entry.data.get("attachments", []))
    words = "\n".join(filter(None, [entry.data["text"], *attached]))
    return f"{speaker}: {words[:LONGEST_FIRST]}"


def _attached(attachment: dict[str, Any]) -> str:
    if comment := attachment.get("comment"):
        return f"Review comment on {attachment['name']}: {comment['text']}"
    return f"Attached: {attachment['name']}"
