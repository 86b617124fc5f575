"""Reads JSON that came out of a sandbox, where any value may be missing, mistyped or huge."""

from typing import Any

from foundry.core.text import one_line, shorten, storable, storable_json

LONGEST_LABEL = 300
MOST_ITEMS = 200


def dig(value: object, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def text(value: object, limit: int) -> str:
    return storable(shorten(value, limit)) if isinstance(value, str) else ""


def label(value: object) -> str:
    return one_line(text(value, LONGEST_LABEL))


def identifier(value: object) -> str:
    """A name that must go back to the agent unchanged, or else nothing."""
    kept = text(value, LONGEST_LABEL)
    return kept if kept == value else ""


def items(value: object) -> list[Any]:
    return value[:MOST_ITEMS] if isinstance(value, list) else []


def shallow(value: object) -> Any:
    """The value, cut where it is nested too deeply to be written out."""
    return storable_json(value, longest=20_000)


def amount(value: object, *, below: int = 2**31) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return value if 0 <= value < below else None
