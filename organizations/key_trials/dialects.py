"""The smallest call in each API that agents use, and the choice of a cheap model for it."""

import re
from dataclasses import dataclass
from typing import Any, Literal

OUTPUT_TOKENS = 16  # The Responses API accepts no fewer.
PROMPT = "Reply with OK."
MESSAGES = [{"role": "user", "content": PROMPT}]

# For a key that may call models but not list them.
FALLBACK_MODELS = {"anthropic": "claude-haiku-4-5", "openai": "gpt-5-mini"}
CHEAPEST_FIRST = ["nano", "haiku", "lite", "mini", "flash", "small"]
NOT_FOR_TEXT = re.compile(
    r"embed|rerank|moderation|tts|whisper|transcribe|audio|realtime|image|dall-e|sora|search"
    r"|davinci|babbage"
)

ApiName = Literal["messages", "responses", "chat_completions"]


@dataclass(frozen=True)
class Dialect:
    name: ApiName
    label: str
    path: str
    request: dict[str, Any]
    content: str  # the list that every answer has
    tokens: tuple[str, str] = ("input_tokens", "output_tokens")


ANTHROPIC = Dialect(
    "messages", "Messages", "/messages", {"max_tokens": 1, "messages": MESSAGES}, "content"
)
RESPONSES = Dialect(
    "responses",
    "Responses",
    "/responses",
    {"max_output_tokens": OUTPUT_TOKENS, "input": MESSAGES, "store": False},
    "output",
)
CHAT = Dialect(
    "chat_completions",
    "Chat Completions",
    "/chat/completions",
    {"max_tokens": OUTPUT_TOKENS, "messages": MESSAGES},
    "choices",
    ("prompt_tokens", "completion_tokens"),
)


def cheapest_model(listing: object) -> str:
    """Guess by name from the `data` of `/models`. Of equals, the newest. Empty if none fits."""
    entries = listing if isinstance(listing, list) else []
    named = [each for each in entries if isinstance(each, dict) and isinstance(each.get("id"), str)]
    usable = [each for each in named if not NOT_FOR_TEXT.search(each["id"].lower())]
    return str(min(usable, key=_rank)["id"]) if usable else ""


def _rank(entry: dict[str, Any]) -> tuple[int, int]:
    words = re.findall(r"[a-z]+", entry["id"].lower())
    sizes = [place for place, word in enumerate(CHEAPEST_FIRST) if word in words]
    created = entry.get("created")
    if not sizes:
        return len(CHEAPEST_FIRST), 0  # The server's own order decides.
    return sizes[0], -created if isinstance(created, int) else 0
