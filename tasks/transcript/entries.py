"""Builds entries from events: pieces of text become a block, and a tool's updates one line.

Each kind's handler first loads its event's shape, which is how events are checked.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any
from uuid import UUID

from django.db.models import QuerySet

from foundry.core.shapes import Shape
from foundry.core.text import hold_back_ansi, strip_ansi
from tasks.models import Entry, Event, Outcome, Session, Turn
from tasks.shapes.events import (
    ENTRY_SHAPES,
    AgentText,
    Answer,
    EntryData,
    Notice,
    Permission,
    Plan,
    Question,
    RequestEntry,
    Step,
    StepProgress,
    StepsEntry,
    TextEntry,
    ToolCall,
    ToolEntry,
    ToolOutput,
    TurnEnd,
    UserMessage,
)
from tasks.transcript import markdown
from tasks.transcript.appending import plain_addition
from tasks.transcript.frames import OpenText

Kind = Entry.Kind

# Text over the soft limit is split between Markdown blocks. Over the hard limit, it is split
# anywhere.
SOFT_TEXT_LIMIT = 2_000
HARD_TEXT_LIMIT = 12_000
# An entry keeps this many characters of the start of a tool's output, and as many of the end.
PREVIEW_CHARACTERS = 2_000
STEP_LOG_LINES = 50
MOST_MOVED = 20
UNFINISHED = ["pending", "running"]


class EntryBuilder:
    """Applies one turn's events in order, and collects the entries that they changed."""

    def __init__(self, session: Session, turn: Turn | None, latest: Entry | None) -> None:
        self.session, self.turn, self.latest = session, turn, latest
        self.loaded = {latest.seq: latest} if latest else {}
        self.changed: dict[int, Entry] = {}
        self.open_text = OpenText.of(latest)

    @property
    def stored(self) -> QuerySet[Entry]:
        return Entry.objects.filter(turn=self.turn) if self.turn else Entry.objects.none()

    def apply(self, event: Event) -> None:
        EVENT_HANDLERS[event.kind](self, event)

    def add(self, event: Event, kind: Kind, data: Shape | dict[str, Any], key: str = "") -> Entry:
        self.latest = self.loaded[event.seq] = Entry(
            session=self.session, turn=self.turn, seq=event.seq, kind=kind, key=key, at=event.at
        )
        self.latest.data = {}
        return self.change(self.latest, event, **data.dump() if isinstance(data, Shape) else data)

    def change(self, entry: Entry, event: Event, /, **data: Any) -> Entry:
        entry.data |= data
        entry.last_seq = event.seq
        self.changed[entry.seq] = entry
        return entry

    def find(self, key: str) -> Entry | None:
        """The latest entry with this key."""
        for entry in reversed(self.loaded.values()):
            if entry.key == key:
                return entry
        found = self.stored.filter(key=key).order_by("seq").last()
        return found and self.loaded.setdefault(found.seq, found)

    def unfinished(self) -> list[Entry]:
        for entry in self.stored.filter(data__status__in=UNFINISHED):
            self.loaded.setdefault(entry.seq, entry)
        loaded = self.loaded.values()
        return [entry for entry in loaded if EntryData.load(entry.data).status in UNFINISHED]

    def check(self) -> None:
        """Raise pydantic's `ValidationError` if a changed entry does not fit its kind's shape."""
        for entry in self.changed.values():
            ENTRY_SHAPES[entry.kind].load(entry.data)


def _message(builder: EntryBuilder, event: Event) -> None:
    message = UserMessage.load(event.data)
    entry = builder.add(event, Kind.MESSAGE, message)
    if message.withdrawn:
        under_way = builder.session.turns.filter(started_at__isnull=False, ended_at=None)
        if under_way.exists():
            # The page shows the message below the running turn, until `_take_withdrawn` moves it.
            builder.change(entry, event, behind=True)
    elif builder.turn and builder.turn.idempotency_key.startswith("retry:"):
        _drop_retry(builder, event, builder.turn.idempotency_key.removeprefix("retry:"))


def _drop_retry(builder: EntryBuilder, event: Event, failed_turn: str) -> None:
    with suppress(ValueError):  # a client's own idempotency key may also start with retry:
        for end in builder.session.entries.filter(turn=UUID(failed_turn), kind=Kind.END):
            builder.change(end, event, may_retry=False)


def _notice(builder: EntryBuilder, event: Event) -> None:
    notice = Notice.load(event.data)
    # An entry whose checkpoint is lost also loses its Undo or Rewind button.
    for entry in builder.session.entries.filter(seq__in=notice.withdraws):
        gone = {"undo": ""} if entry.kind == Kind.NOTICE else {"checkpointed": False}
        builder.change(entry, event, checkpoint_lost=True, **gone)
    builder.add(event, Kind.NOTICE, notice)


def _text(builder: EntryBuilder, event: Event) -> None:
    piece, entry = AgentText.load(event.data), builder.latest
    kind = Kind.TEXT if event.kind == AgentText.KIND else Kind.THINKING
    if piece.begins:
        builder.add(event, kind, TextEntry(text=piece.text.removeprefix("\n\n")))
        return
    if entry is None or entry.kind != kind:
        builder.add(event, kind, piece)
        return
    before = TextEntry.load(entry.data).text
    text = before + piece.text
    if parts := _split(kind, before, text):
        builder.change(entry, event, text=parts[0])
        builder.add(event, kind, TextEntry(text=parts[1], continued=True))
    else:
        builder.change(entry, event, text=text)


def _split(kind: Kind, before: str, text: str) -> tuple[str, str] | None:
    """Cut an entry's text in two, if it has grown too long since it was `before`."""
    if len(text) > HARD_TEXT_LIMIT:
        return markdown.split(text, force=True)
    # Thinking is shown as one collapsed line, so it is split only at the hard limit.
    if kind == Kind.THINKING or len(text) <= SOFT_TEXT_LIMIT:
        return None
    if parts := plain_addition(before, text):
        # A cut before a new paragraph moves nothing that is shown, so that is not rendered again.
        cut = text.rstrip(" \n").rfind("\n\n") + 2
        return (text[:cut], text[cut:]) if len(parts) > 1 else None
    # Only the end of a line settles where a block starts.
    return markdown.split(text, force=False) if "\n" in text[len(before) :] else None


def _tool_key(call: str) -> str:
    return f"tool:{call}"[:250]


def _tool_entry(builder: EntryBuilder, event: Event, call: str, *, has_title: bool) -> Entry:
    entry = builder.find(_tool_key(call))
    # Some model servers give every call the same id. A title for a finished call means a new call.
    if entry is None or (has_title and ToolEntry.load(entry.data).status not in UNFINISHED):
        blank = ToolEntry(call=call, title="Tool call", status="pending")
        return builder.add(event, Kind.TOOL, blank, _tool_key(call))
    return entry


def _tool_call(builder: EntryBuilder, event: Event) -> None:
    update = ToolCall.load(event.data)
    entry = _tool_entry(builder, event, update.call, has_title="title" in update.model_fields_set)
    tool = ToolEntry.load(builder.change(entry, event, **event.data).data)
    if tool.status not in UNFINISHED and tool.seconds is None:
        began = tool.allowed_at or entry.at.timestamp()
        builder.change(entry, event, seconds=event.at.timestamp() - began)
    # Agents send only what changed, but the API promises a title and a status with every event.
    event.data |= ToolCall(title=tool.title, status=tool.status).dump()


def _tool_output(builder: EntryBuilder, event: Event) -> None:
    output = ToolOutput.load(event.data)
    entry = _tool_entry(builder, event, output.call, has_title=False)
    tool = ToolEntry.load(entry.data)
    # Escape sequences are stripped before the preview is cut, or half of one could be left in it.
    text, held = hold_back_ansi(tool.held + output.text)
    text = strip_ansi(text)
    kept, size = tool.head + tool.tail + text, tool.size + len(text)
    head, tail, omitted = (
        kept[:PREVIEW_CHARACTERS],
        kept[PREVIEW_CHARACTERS:][-PREVIEW_CHARACTERS:],
        max(0, size - 2 * PREVIEW_CHARACTERS),
    )
    builder.change(entry, event, held=held, head=head, tail=tail, size=size, omitted=omitted)


def _plan(builder: EntryBuilder, event: Event) -> None:
    plan, entry = Plan.load(event.data), builder.find("plan")
    if entry:
        builder.change(entry, event, **plan.dump())
    elif plan.items:
        builder.add(event, Kind.PLAN, plan, "plan")


def _step(builder: EntryBuilder, event: Event) -> None:
    update, now = Step.load(event.data), event.at.timestamp()
    entry = builder.find("steps") or builder.add(event, Kind.STEPS, StepsEntry(), "steps")
    steps = {step.name: step for step in StepsEntry.load(entry.data).steps}
    new = StepProgress(name=update.name, began=event.at.isoformat(), start=now)
    step = steps.get(update.name, new)
    changes = update.dump() | {"seconds": now - step.start}
    if lines := update.detail.splitlines():
        changes |= {"detail": lines[-1], "log": [*step.log, *lines][-STEP_LOG_LINES:]}
    steps[step.name] = step.replace(**changes)
    status = "running" if any(step.status == "running" for step in steps.values()) else "done"
    builder.change(entry, event, status=status, steps=[step.dump() for step in steps.values()])


def _permission(builder: EntryBuilder, event: Event) -> None:
    asked = Permission.load(event.data)
    entry = builder.add(event, Kind.PERMISSION, asked, f"request:{asked.permission}")
    builder.change(entry, event, status="pending")


def _question(builder: EntryBuilder, event: Event) -> None:
    asked = Question.load(event.data)
    entry = builder.add(event, Kind.QUESTION, asked, f"request:{asked.question}")
    builder.change(entry, event, status="pending")


def _answer(builder: EntryBuilder, event: Event) -> None:
    answer = Answer.load(event.data)
    if entry := builder.find(f"request:{answer.request}"):
        builder.change(entry, event, status="done", answer=answer.dump())
        # The tool's duration does not include the wait for a person.
        if call := builder.find(_tool_key(RequestEntry.load(entry.data).call)):
            builder.change(call, event, allowed_at=event.at.timestamp())


def _end(builder: EntryBuilder, event: Event) -> None:
    end = TurnEnd.load(event.data)
    failed = end.outcome in (Outcome.FAILED, Outcome.INTERRUPTED)
    status = "failed" if failed else "stopped"
    for entry in builder.unfinished():
        if entry.kind == Kind.QUESTION and not RequestEntry.load(entry.data).blocking:
            continue  # it can still be answered, and the answer is sent as a message
        builder.change(entry, event, status=status)
        if entry.kind == Kind.STEPS:
            _end_steps(builder, entry, event, status)
    if not end.withdrawn:
        moved = _take_withdrawn(builder, event)
        builder.change(builder.add(event, Kind.END, end), event, may_retry=failed, moved_here=moved)


def _end_steps(builder: EntryBuilder, entry: Entry, event: Event, status: str) -> None:
    steps = [
        step.replace(status=status, seconds=event.at.timestamp() - step.start)
        if step.status == "running"
        else step
        for step in StepsEntry.load(entry.data).steps
    ]
    builder.change(entry, event, steps=[step.dump() for step in steps])


def _take_withdrawn(builder: EntryBuilder, event: Event) -> list[int]:
    """Move the messages that were withdrawn during the turn to after its end.

    Left in place, they would seem to be what the turn's end refers to.
    """
    if builder.turn is None or builder.turn.seq is None:
        return []
    later = builder.session.entries.filter(seq__gt=builder.turn.seq, kind=Kind.MESSAGE)
    withdrawn = list(later.filter(data__behind=True).order_by("seq"))
    moved = [entry.seq for entry in withdrawn[-MOST_MOVED:]]
    for entry in withdrawn:
        builder.change(entry, event, behind=False, moved=entry.seq in moved)
    return moved


EVENT_HANDLERS: dict[str, Callable[[EntryBuilder, Event], None]] = {
    "user_message": _message,
    "step": _step,
    "agent_text": _text,
    "thinking": _text,
    "tool_call": _tool_call,
    "tool_output": _tool_output,
    "plan": _plan,
    "permission": _permission,
    "question": _question,
    "answer": _answer,
    "notice": _notice,
    "turn_end": _end,
}
