"""Writes the conversation as plain text, for an agent that cannot resume its own session."""

from foundry.core.text import shorten
from tasks.models import Entry, Turn
from tasks.shapes.events import (
    MessageEntry,
    TextEntry,
    ToolEntry,
)
from tasks.shapes.sessions import (
    MessageAttachment,
)

MOST_ENTRIES = 200
LONGEST_RECAP = 60_000
LONGEST_FIRST = 10_000
OPENING = (
    "Note from Foundry: your own record of this conversation was lost, so here is its transcript. "
    "Tools' output is left out. The new message is the one before this note."
)
CUT = "[Earlier parts are left out.]"


def recap_of(turn: Turn) -> str:
    """Return the first message, which describes the task, and as much of the end as fits.

    Everything before a command that cleared the context is left out.
    """
    kinds = [Entry.Kind.MESSAGE, Entry.Kind.TEXT, Entry.Kind.TOOL]
    entries = turn.session.entries.filter(seq__lt=turn.seq, kind__in=kinds)
    notices = turn.session.entries.filter(seq__lt=turn.seq, kind=Entry.Kind.NOTICE)
    if cleared := notices.filter(data__cleared=True).order_by("seq").last():
        entries = entries.filter(seq__gt=cleared.seq)
    if (first := entries.order_by("seq").first()) is None:
        return ""
    later = list(entries.filter(seq__gt=first.seq).order_by("-seq")[: MOST_ENTRIES + 1])
    parts, remaining = [], LONGEST_RECAP - len(_words(first))
    for entry in later[:MOST_ENTRIES]:
        if (remaining := remaining - len(words := _words(entry))) < 0:
            break
        parts.append(words)
    if len(parts) < len(later):
        parts.append(CUT)
    parts.append(_words(first))
    return "\n\n".join([OPENING, *filter(None, reversed(parts))]) if any(parts) else ""


def _words(entry: Entry) -> str:
    if entry.kind == Entry.Kind.TOOL:
        return f"You used a tool: {shorten(ToolEntry.load(entry.data).title, 200)}"
    if entry.kind == Entry.Kind.TEXT:
        return f"You: {TextEntry.load(entry.data).text[:LONGEST_FIRST]}"
    message = MessageEntry.load(entry.data)
    words = "\n".join(filter(None, [message.text, *map(_attached, message.attachments)]))
    return "" if message.withdrawn else f"The user: {words[:LONGEST_FIRST]}"


def _attached(attachment: MessageAttachment) -> str:
    if attachment.comment:
        return f"Review comment on {attachment.name}: {attachment.comment.text}"
    return f"Attached: {attachment.name}"
