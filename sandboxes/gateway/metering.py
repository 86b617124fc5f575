"""Reads what a call used from the provider's response, piece by piece as that passes.

It knows Anthropic's Messages and OpenAI's Responses and Chat Completions, streamed or whole. The
server may be anyone's, so any value may be missing or mistyped.
"""

import json
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from sandboxes.gateway import limits

LARGEST_COUNT = 2**40
HIGHEST_COST = 1_000_000
MOST_STEPS = 200
LAST_EVENTS = ("response.completed", "response.incomplete", "response.failed")
# Anthropic lists these steps of a call under `iterations`, and leaves them out of its totals.
EXTRA_STEPS = ("compaction", "advisor_message")
# The counts of each API, by where they are in its `usage`.
OPENAI = {
    "input": ["input_tokens", "prompt_tokens"],
    "cached": ["input_tokens_details.cached_tokens", "prompt_tokens_details.cached_tokens"],
    "written": [
        "input_tokens_details.cache_write_tokens",
        "prompt_tokens_details.cache_write_tokens",
    ],
    "output": ["output_tokens", "completion_tokens"],
}
ANTHROPIC = {
    "input": ["input_tokens"],  # without those that were read from the cache or written to it
    "cached": ["cache_read_input_tokens"],
    "written": ["cache_creation_input_tokens"],
    "written_for_an_hour": ["cache_creation.ephemeral_1h_input_tokens"],
    "output": ["output_tokens"],
    "searches": ["server_tool_use.web_search_requests"],
}


@dataclass(frozen=True)
class Usage:
    model: str = ""
    input: int = 0  # with those that were read from a cache or written to one
    cached: int = 0
    written: int = 0
    written_for_an_hour: int = 0
    output: int = 0
    searches: int = 0
    tier: str = ""
    speed: str = ""
    cost: float | None = None  # Some servers state it, such as OpenRouter.
    is_exact: bool = False  # The response has given its last count.


class Meter:
    def __init__(self, *, is_anthropic: bool, peers: Collection["Meter"] = ()) -> None:
        """`peers` are the meters that share `LARGEST_EVENTS`, this one among them."""
        self._peers = peers
        self.usage, self._is_anthropic = Usage(), is_anthropic
        self._fields = ANTHROPIC if is_anthropic else OPENAI
        self._counts: dict[str, int] = {}
        self._extra_steps: list[dict[str, int]] = []
        self._unfinished = bytearray()
        self._is_whole: bool | None = None  # It is one JSON object, and not a stream of events.
        self._is_skipping = False

    def feed(self, piece: bytes) -> None:
        if self._is_whole is None and (start := piece.lstrip()):
            self._is_whole = start.startswith(b"{")
        *ended, rest = [piece] if self._is_whole else piece.replace(b"\r", b"\n").split(b"\n")
        for part in ended:
            self._keep(part)
            self._take()
        self._keep(rest)

    def finish(self) -> None:
        """The response has ended. JSON that was cut short does not parse, and counts nothing."""
        self._take()

    def _keep(self, part: bytes) -> None:
        self._is_skipping |= len(self._unfinished) + len(part) > limits.LARGEST_EVENT
        if self._unfinished:
            held = sum(len(peer._unfinished) for peer in self._peers)
            self._is_skipping |= held + len(part) > limits.LARGEST_EVENTS
        if self._is_skipping:
            self._unfinished.clear()
        else:
            self._unfinished += part

    def _take(self) -> None:
        text, self._unfinished, self._is_skipping = self._unfinished, bytearray(), False
        if text.startswith((b"data: [DONE]", b"data:[DONE]")):
            self._note_the_end()
        if b'"usage"' not in text or not (self._is_whole or text.startswith(b"data:")):
            return
        try:
            event = json.loads(text.removeprefix(b"data:").decode(errors="replace"))
        except (ValueError, RecursionError):
            return
        body = _at(event, "message") or _at(event, "response") or event
        if isinstance(usage := _at(body, "usage"), dict):
            self._count(body, usage)
            if self._is_whole or _is_last(event):
                self._note_the_end()

    def _note_the_end(self) -> None:
        self.usage = replace(self.usage, is_exact={"input", "output"} <= self._counts.keys())

    def _counts_in(self, usage: Any) -> dict[str, int]:
        counts: dict[str, int] = {}
        for name, paths in self._fields.items():
            for found in (_at(usage, path) for path in paths):
                if type(found) is int and 0 <= found < LARGEST_COUNT:
                    counts[name] = max(found, counts.get(name, 0))
        return counts

    def _count(self, body: Any, usage: dict[str, Any]) -> None:
        # Counts are running totals. Some servers begin with an estimate, and some send a zero for
        # what they have already said.
        for name, count in self._counts_in(usage).items():
            self._counts[name] = count or self._counts.get(name, 0)
        if isinstance(steps := usage.get("iterations"), list):
            extra = [step for step in steps[:MOST_STEPS] if _at(step, "type") in EXTRA_STEPS]
            self._extra_steps = [self._counts_in(step) for step in extra]
        parts = [self._counts, *self._extra_steps]
        counts: dict[str, Any] = {n: sum(part.get(n, 0) for part in parts) for n in self._fields}
        from_cache = counts.get("cached", 0) + counts.get("written", 0)
        own = counts.get("input", 0)
        counts["input"] = own + from_cache if self._is_anthropic else max(own, from_cache)
        earlier, cost = self.usage, _at(usage, "cost")
        is_cost = type(cost) in (int, float) and 0 <= cost < HIGHEST_COST
        self.usage = replace(
            earlier,
            **counts,
            model=_word(_at(body, "model")) or earlier.model,
            tier=_word(usage.get("service_tier") or _at(body, "service_tier")) or earlier.tier,
            speed=_word(usage.get("speed")) or earlier.speed,
            cost=cost if is_cost else earlier.cost,
        )


def _is_last(event: Any) -> bool:
    if isinstance(choices := _at(event, "choices"), list):
        # The count follows the last choice, or comes with it. Otherwise only [DONE] tells.
        return all(_at(each, "finish_reason") for each in choices)
    return _at(event, "type") in ("message_delta", *LAST_EVENTS)


def _at(value: Any, path: str) -> Any:
    for key in path.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _word(value: object) -> str:
    return value[:200] if isinstance(value, str) and value.isprintable() else ""
