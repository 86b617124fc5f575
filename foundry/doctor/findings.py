from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """The result of a check. A note may be as intended; only a problem fails the command."""

    level: Literal["ok", "note", "problem"]
    text: str
    remedy: str = ""


def ok(text: str) -> Finding:
    return Finding("ok", text)


def note(text: str, remedy: str = "") -> Finding:
    return Finding("note", text, remedy)


def problem(text: str, remedy: str = "") -> Finding:
    return Finding("problem", text, remedy)


def cause_of(error: BaseException) -> str:
    return " ".join(str(error).partition("\n")[0].split()).rstrip(".") or type(error).__name__
