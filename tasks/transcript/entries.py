"""Folds events into entries: many pieces of text into a block, a tool's updates into one line."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any
from uuid import UUID

from django.db.models import QuerySet

from foundry.core.text import hold_back_ansi, strip_ansi
from tasks.models import Entry, Event, Outcome, Session, Turn
from tasks.transcript import markdown

Kind = Entry.Kind

# A block of text is split at the first chance past the soft limit, and at the hard one anyhow.
SOFT_TEXT_LIMIT = 2_000
HARD_TEXT_LIMIT = 12_000
# Of a tool's output, an entry keeps this much of the start and of the end.
PREVIEW = 2_000
STEP_LOG_LINES = 50
MOST_MOVED = 20
UNFINISHED = ["pending", "running"]


class EntryBuilder:
    """Applies one turn's events in order, and notes the entries that they changed."""

    def __init__(self, session: Session, turn: Turn | None, latest: Entry | None) -> None:
        self.session, self.turn, self.latest = session, turn, latest
        self.loaded = {latest.seq: latest} if latest else {}
        self.changed: dict[int, Entry] = {}

    @property
    def stored(self) -> QuerySet[Entry]:
        return Entry.objects.filter(turn=self.turn) if self.turn else Entry.objects.none()

    def apply(self, event: Event) -> None:
        FOLDS[event.kind](self, event)

    def add(self, event: Event, kind: Kind, data: dict[str, Any], key: str = "") -> Entry:
        self.latest = self.loaded[event.seq] = Entry(
            session=self.session, turn=self.turn, seq=event.seq, kind=kind, key=key, at=event.at
        )
        self.latest.data = {}
        return self.change(self.latest, event, **data)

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
        return [entry for entry in self.loaded.values() if entry.data.get("status") in UNFINISHED]


def _message(folder: EntryBuilder, event: Event) -> None:
    entry = folder.add(event, Kind.MESSAGE, event.data)
    if event.data.get("withdrawn"):
        under_way = folder.session.turns.filter(started_at__isnull=False, ended_at=None)
        if under_way.exists():
            # The page keeps it below that turn, whose end then takes it along.
            folder.change(entry, event, behind=True)
    elif folder.turn and folder.turn.idempotency_key.startswith("retry:"):
        _drop_retry(folder, event, folder.turn.idempotency_key.removeprefix("retry:"))


def _drop_retry(folder: EntryBuilder, event: Event, failed_turn: str) -> None:
    with suppress(ValueError):  # a client's own key may begin the same way
        for end in folder.session.entries.filter(turn=UUID(failed_turn), kind=Kind.END):
            folder.change(end, event, may_retry=False)


def _notice(folder: EntryBuilder, event: Event) -> None:
    # It names the entries whose checkpoints are gone, and with them their buttons.
    for entry in folder.session.entries.filter(seq__in=event.data.get("withdraws", [])):
        gone = {"undo": ""} if entry.kind == Kind.NOTICE else {"checkpointed": False}
        folder.change(entry, event, checkpoint_lost=True, **gone)
    folder.add(event, Kind.NOTICE, event.data)


def _text(folder: EntryBuilder, event: Event) -> None:
    kind = Kind.TEXT if event.kind == "agent_text" else Kind.THINKING
    entry = folder.latest
    if event.data.get("begins"):
        folder.add(event, kind, {"text": event.data["text"].removeprefix("\n\n")})
        return
    if entry is None or entry.kind != kind:
        folder.add(event, kind, event.data)
        return
    text = entry.data["text"] + event.data["text"]
    force = len(text) > HARD_TEXT_LIMIT
    # Thinking shows as one folded line, so it stays whole for as long as it can.
    may_split = force or (kind == Kind.TEXT and len(text) > SOFT_TEXT_LIMIT)
    if may_split and (parts := markdown.split(text, force=force)):
        folder.change(entry, event, text=parts[0])
        folder.add(event, kind, {"text": parts[1], "continued": True})
    else:
        folder.change(entry, event, text=text)


def _tool_entry(folder: EntryBuilder, event: Event) -> Entry:
    key = f"tool:{event.data['call']}"[:250]
    blank = {"call": event.data["call"], "title": "Tool call", "status": "pending"}
    entry = folder.find(key)
    # Some model servers give every call the same id.
    if entry is None or ("title" in event.data and entry.data["status"] not in UNFINISHED):
        return folder.add(event, Kind.TOOL, blank, key)
    return entry


def _tool_call(folder: EntryBuilder, event: Event) -> None:
    entry = folder.change(_tool_entry(folder, event), event, **event.data)
    if entry.data["status"] not in UNFINISHED:
        began = entry.data.get("allowed_at", entry.at.timestamp())
        entry.data.setdefault("seconds", event.at.timestamp() - began)
    # Agents send only what changed, but the API promises both with every event.
    event.data |= {"title": entry.data["title"], "status": entry.data["status"]}


def _tool_output(folder: EntryBuilder, event: Event) -> None:
    entry = _tool_entry(folder, event)
    # Colours go before the preview is cut, or a cut would leave half of one showing.
    text, entry.data["held"] = hold_back_ansi(entry.data.get("held", "") + event.data["text"])
    text = strip_ansi(text)
    kept = entry.data.get("head", "") + entry.data.get("tail", "") + text
    size = entry.data.get("size", 0) + len(text)
    head, tail = kept[:PREVIEW], kept[PREVIEW:][-PREVIEW:]
    folder.change(entry, event, head=head, tail=tail, size=size, omitted=max(0, size - 2 * PREVIEW))


def _plan(folder: EntryBuilder, event: Event) -> None:
    entry = folder.find("plan")
    if entry or event.data["items"]:
        folder.change(entry or folder.add(event, Kind.PLAN, {}, "plan"), event, **event.data)


def _step(folder: EntryBuilder, event: Event) -> None:
    entry = folder.find("steps") or folder.add(event, Kind.STEPS, {"steps": []}, "steps")
    steps: list[dict[str, Any]] = entry.data["steps"]
    step = next((step for step in steps if step["name"] == event.data["name"]), None)
    if step is None:
        steps.append(step := {"began": event.at.isoformat(), "start": event.at.timestamp()})
    step |= event.data | {"seconds": event.at.timestamp() - step["start"]}
    if lines := event.data.get("detail", "").splitlines():
        step |= {"detail": lines[-1], "log": [*step.get("log", []), *lines][-STEP_LOG_LINES:]}
    running = any(step["status"] == "running" for step in steps)
    folder.change(entry, event, status="running" if running else "done")


def _request(folder: EntryBuilder, event: Event) -> None:
    request_id = event.data[event.kind]
    data = {**event.data, "status": "pending"}
    folder.add(event, Kind(event.kind), data, f"request:{request_id}")


def _answer(folder: EntryBuilder, event: Event) -> None:
    if entry := folder.find(f"request:{event.data['request']}"):
        folder.change(entry, event, status="done", answer=event.data)
        # The wait for a person is no part of the time that the tool took.
        if call := folder.find(f"tool:{entry.data.get('call')}"[:250]):
            folder.change(call, event, allowed_at=event.at.timestamp())


def _end(folder: EntryBuilder, event: Event) -> None:
    failed = event.data["outcome"] in (Outcome.FAILED, Outcome.INTERRUPTED)
    status = "failed" if failed else "stopped"
    for entry in folder.unfinished():
        if not entry.data.get("blocking", True):
            continue  # it can still be answered, by a message
        folder.change(entry, event, status=status)
        for step in entry.data.get("steps", []):
            if step["status"] == "running":
                step |= {"status": status, "seconds": event.at.timestamp() - step["start"]}
    if not event.data.get("withdrawn"):
        moved = _take_withdrawn(folder, event)
        folder.add(event, Kind.END, {**event.data, "may_retry": failed, "moved_here": moved})


def _take_withdrawn(folder: EntryBuilder, event: Event) -> list[int]:
    """Messages withdrawn during a turn show after its end, which would else seem to be theirs."""
    if folder.turn is None or folder.turn.seq is None:
        return []
    later = folder.session.entries.filter(seq__gt=folder.turn.seq, kind=Kind.MESSAGE)
    withdrawn = list(later.filter(data__behind=True).order_by("seq"))
    moved = [entry.seq for entry in withdrawn[-MOST_MOVED:]]
    for entry in withdrawn:
        folder.change(entry, event, behind=False, moved=entry.seq in moved)
    return moved


FOLDS: dict[str, Callable[[EntryBuilder, Event], None]] = {
    "user_message": _message,
    "step": _step,
    "agent_text": _text,
    "thinking": _text,
    "tool_call": _tool_call,
    "tool_output": _tool_output,
    "plan": _plan,
    "permission": _request,
    "question": _request,
    "answer": _answer,
    "notice": _notice,
    "turn_end": _end,
}
