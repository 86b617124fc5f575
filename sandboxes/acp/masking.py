"""Masks secrets in what an agent does, also where a stream cuts one in two."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from foundry.core.secrets import seal, unseal
from sandboxes.acp.state import TurnState
from sandboxes.acp.transcript import STREAMED
from sandboxes.acp.values import AgentEvent
from sandboxes.masking import KEY, Mask

# Foundry's own words, and names that must go back to the agent unchanged.
VERBATIM = {"call", "request", "status", "tool", "outcome", "kind", "id", "model"}
# A shorter secret could be one of the protocol's own words.
SHORTEST_IN_MESSAGES = 20

# What is held back of each stream: by kind, then by call.
Held = dict[tuple[str, str], str]


def masked_message(line: str, mask: Mask) -> str:
    """Long secrets go before a message is read, since reading it may log or shorten its text."""
    for secret, cover in mask.covers.items():
        if len(secret) >= SHORTEST_IN_MESSAGES or cover == KEY:
            line = line.replace(json.dumps(secret, ensure_ascii=False)[1:-1], cover)
    return line


def masked(happenings: Iterable[AgentEvent], mask: Mask, turn: TurnState) -> list[AgentEvent]:
    """What may be the start of a secret stays in the turn's state until its stream goes on."""
    held = {(kind, call): text for kind, call, text in json.loads(unseal(turn.held) or "[]")}
    shown = [each for happening in happenings for each in _masked(happening, mask, held)]
    turn.held = seal(json.dumps([[*stream, text] for stream, text in held.items()])) if held else ""
    turn.said = "" if turn.step == "ended" else mask(turn.said)
    return shown


def _masked(happening: AgentEvent, mask: Mask, held: Held) -> Iterator[AgentEvent]:
    stream = (happening.kind, happening.data.get("call", ""))
    for kind, call in [other for other in held if _ends(other, happening)]:
        text = mask(held.pop((kind, call)))
        yield AgentEvent(kind, {"call": call, "text": text} if call else {"text": text})
    if happening.kind not in STREAMED:
        yield AgentEvent(happening.kind, _masked_value(happening.data, mask))
        return
    text, rest = mask.split(held.pop(stream, "") + happening.data["text"])
    if rest:
        held[stream] = rest
    if text:
        yield AgentEvent(happening.kind, {**happening.data, "text": text})


def _ends(stream: tuple[str, str], happening: AgentEvent) -> bool:
    kind, call = stream
    if kind != "tool_output":
        return "begins" in happening.data or happening.kind not in (kind, "tool_output", "commands")
    is_over = happening.data.get("status") in ("done", "failed")
    return happening.kind == "end" or (is_over and happening.data.get("call") == call)


def _masked_value(value: Any, mask: Mask) -> Any:
    if isinstance(value, dict):
        return {
            name: item if name in VERBATIM else _masked_value(item, mask)
            for name, item in value.items()
        }
    if isinstance(value, list):
        return [_masked_value(item, mask) for item in value]
    return mask(value) if isinstance(value, str) else value
