"""Masks secrets in agent events, including a secret that is split between two chunks."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from foundry.core.secrets import seal, unseal
from sandboxes.acp.state import TurnState
from sandboxes.acp.transcript import STREAMED
from sandboxes.acp.values import AgentEvent
from sandboxes.masking import KEY, Mask

# These keys hold Foundry's own words, or ids that go back to the agent, and are never masked.
VERBATIM = {"call", "request", "status", "tool", "outcome", "kind", "id", "model"}
# A shorter secret could match a word of the protocol, so it is masked only after parsing.
SHORTEST_IN_MESSAGES = 20

# The text that is held back from each stream, by the event's kind and call.
Held = dict[tuple[str, str], str]


def masked_message(line: str, mask: Mask) -> str:
    """Mask long secrets in a raw line, because parsing it may log or shorten its text."""
    for secret, cover in mask.covers.items():
        if len(secret) >= SHORTEST_IN_MESSAGES or cover == KEY:
            line = line.replace(json.dumps(secret, ensure_ascii=False)[1:-1], cover)
    return line


def masked(happenings: Iterable[AgentEvent], mask: Mask, turn: TurnState) -> list[AgentEvent]:
    """Mask events. Text that may start a secret waits in the turn's state for the next chunk."""
    held = {(kind, call): text for kind, call, text in json.loads(unseal(turn.held) or "[]")}
    shown = [each for event in happenings for each in _masked(event, mask, held)]
    turn.held = seal(json.dumps([[*stream, text] for stream, text in held.items()])) if held else ""
    turn.said = "" if turn.step == "ended" else mask(turn.said)
    return shown


def _masked(event: AgentEvent, mask: Mask, held: Held) -> Iterator[AgentEvent]:
    stream = (event.kind, event.data.get("call", ""))
    for kind, call in [other for other in held if _ends(other, event)]:
        text = mask(held.pop((kind, call)))
        yield AgentEvent(kind, {"call": call, "text": text} if call else {"text": text})
    if event.kind not in STREAMED:
        yield AgentEvent(event.kind, _masked_value(event.data, mask))
        return
    text, rest = mask.split(held.pop(stream, "") + event.data["text"])
    if rest:
        held[stream] = rest
    if text:
        yield AgentEvent(event.kind, {**event.data, "text": text})


def _ends(stream: tuple[str, str], event: AgentEvent) -> bool:
    """Whether the event ends this stream, so that its held text can be released."""
    kind, call = stream
    if kind != "tool_output":
        return "begins" in event.data or event.kind not in (kind, "tool_output", "commands")
    is_over = event.data.get("status") in ("done", "failed")
    return event.kind == "end" or (is_over and event.data.get("call") == call)


def _masked_value(value: Any, mask: Mask) -> Any:
    if isinstance(value, dict):
        return {
            name: item if name in VERBATIM else _masked_value(item, mask)
            for name, item in value.items()
        }
    if isinstance(value, list):
        return [_masked_value(item, mask) for item in value]
    return mask(value) if isinstance(value, str) else value
