"""Makes text from people, repositories and agents safe to store and short enough to show."""

import re
from typing import Any

# PostgreSQL refuses NUL, and neither database takes half of a surrogate pair.
UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
ANSI = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]*(?:\x07|\x1b\\))")
UNFINISHED_ANSI = re.compile(r"\x1b(?:\[[0-?]*[ -/]*|\][^\x07\x1b\n]*\x1b?)?\Z")
LONGEST_ANSI = 2_000
DEEPEST = 20


def storable(text: str) -> str:
    if not UNSTORABLE.search(text):
        return text
    # Two surrogates that form a pair, as when chunks are joined, become one character.
    whole = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return whole.replace("\x00", "\ufffd")


def shorten(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def one_line(text: str) -> str:
    return " ".join(storable(text).split())


def strip_ansi(text: str) -> str:
    return ANSI.sub("", text)


def hold_back_ansi(text: str) -> tuple[str, str]:
    """Split off an unfinished escape sequence at the end of a chunk.

    The next chunk completes it.
    """
    found = UNFINISHED_ANSI.search(text, max(0, len(text) - LONGEST_ANSI))
    return (text[: found.start()], found[0]) if found else (text, "")


def storable_json(value: Any, *, longest: int, depth: int = 0) -> Any:
    """Return `value` as JSON that both databases accept, with no string over `longest`."""
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, float):
        return value if abs(value) < float("inf") else None
    if isinstance(value, dict | list | tuple) and depth >= DEEPEST:
        return "…"
    if isinstance(value, dict):
        return {
            shorten(storable(str(key)), longest): storable_json(
                item, longest=longest, depth=depth + 1
            )
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [storable_json(item, longest=longest, depth=depth + 1) for item in value]
    return shorten(storable(str(value)), longest)
