"""Fills in the references that the values of a `.env` file make to other variables.

No message repeats a value, because it may be a secret.
"""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from django.core.exceptions import ValidationError

DEEPEST = 20
LARGEST_EXPANSION = 256 * 1024

ESCAPES = dict(zip("abfnrtv\\'\"$", "\a\b\f\n\r\t\v\\'\"$", strict=True))
PIECE = re.compile(
    r"\\(?P<escaped>[abfnrtv\\'\"$])"
    r"|\$(?P<bare>[A-Za-z_]\w*)"
    r"|\$\{(?P<braced>[A-Za-z_]\w*)(?P<operator>\}|:?[-+])?"
    r"|\$\$\w*|[^\\$}]+|.",
    re.ASCII | re.DOTALL,
)
# Anything else after a `$` may be part of a password.
USUAL_NAME = re.compile(r"[A-Z][A-Z0-9_]+")
UNREADABLE = (
    "has a ${ that is none of ${NAME}, ${NAME:-default} and ${NAME:+other}. Use single quotes to "
    "keep the value as it is."
)


@dataclass(frozen=True)
class Line:
    """One `NAME=value`. The text is what stands between the quotes, if there are any."""

    number: int
    name: str
    text: str = field(repr=False)
    quote: str = ""

    def refusal(self, cause: str) -> ValidationError:
        return ValidationError(f"Line {self.number} {cause}")


@dataclass
class Value:
    text: str = field(default="", repr=False)
    sources: set[str] = field(default_factory=set)  # The variables that it took in, at any remove.
    stored_sources: set[str] = field(default_factory=set)  # Those that were not in the file.
    filled_bare: bool = False  # Whether a `$NAME` without braces was filled in.
    kept_dollar: bool = False  # Whether a `$` was left alone that some loader acts on.

    def take_in(self, other: "Value") -> None:
        self.sources |= other.sources
        self.stored_sources |= other.stored_sources
        self.filled_bare |= other.filled_bare
        self.kept_dollar |= other.kept_dollar


class References:
    """A name stands for the nearest line above, else for a line below, else for a stored value."""

    def __init__(self, lines: Sequence[Line], stored: Mapping[str, str]) -> None:
        self._stored, self._room = stored, LARGEST_EXPANSION
        self._values: dict[Line, Value] = {}
        self._open: list[Line] = []
        self._lines: defaultdict[str, list[Line]] = defaultdict(list)
        for line in lines:
            self._lines[line.name].append(line)

    def value_of(self, line: Line, depth: int = 0) -> Value:
        if line.quote == "'":
            return Value(line.text, kept_dollar="\\$" in line.text)
        if line not in self._values:
            if line in self._open:
                raise line.refusal("refers to a variable that refers back to it.")
            self._open.append(line)
            self._values[line], _ = self._read(line, 0, depth)
            self._open.pop()
        return self._values[line]

    def _read(
        self, line: Line, start: int, depth: int, *, is_inner: bool = False, is_used: bool = True
    ) -> tuple[Value, int]:
        """Read to the end of the text, or of an inner default. Return also where that is."""
        if depth > DEEPEST:
            raise line.refusal(f"has references that go more than {DEEPEST} deep.")
        value, texts = Value(), []
        while piece := PIECE.match(line.text, start):
            start, text, found = piece.end(), piece[0], None
            if is_inner and text == "}":
                break
            if escaped := piece["escaped"]:
                text = ESCAPES[escaped] if escaped == "$" or line.quote == '"' else text
            elif piece["braced"]:
                found, start = self._braced(line, piece, depth, is_used=is_used)
            elif piece["bare"] and is_used:
                found = self._look_up(line, piece["bare"], depth)
                value.filled_bare |= found is not None
                value.kept_dollar |= found is None
            else:
                value.kept_dollar |= text.startswith("$")
            if found:
                text = found.text
                value.take_in(found)
                self._spend(line, len(text) + len(found.sources))
            texts.append(text)
        if is_inner and not piece:
            raise line.refusal(UNREADABLE)
        value.text = "".join(texts)
        return value, start

    def _braced(
        self, line: Line, piece: re.Match[str], depth: int, *, is_used: bool
    ) -> tuple[Value, int]:
        name, operator = piece["braced"], piece["operator"]
        if not operator:
            raise line.refusal(UNREADABLE)
        found = self._look_up(line, name, depth) if is_used else Value()
        if operator == "}":
            if found is None:
                named = f", {name}," if USUAL_NAME.fullmatch(name) else ""
                raise line.refusal(
                    f"refers to another variable{named} that is not set. Set it, give a default as "
                    "in ${NAME:-default}, or use single quotes to keep the value as it is."
                )
            return found, piece.end()
        is_set = found is not None and bool(found.text or ":" not in operator)
        takes_word = is_set == operator.endswith("+")
        word, end = self._read(
            line, piece.end(), depth + 1, is_inner=True, is_used=is_used and takes_word
        )
        return word if takes_word else found or Value(), end

    def _look_up(self, line: Line, name: str, depth: int) -> Value | None:
        lines = self._lines.get(name, [])
        above = bisect_left(lines, line.number, key=lambda each: each.number)
        if above or (lines and name != line.name):
            found = self.value_of(lines[above - 1], depth + 1)  # The last one, if none is above.
            return Value(found.text, {name, *found.sources}, found.stored_sources)
        return Value(self._stored[name], {name}, {name}) if name in self._stored else None

    def _spend(self, line: Line, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise line.refusal(f"makes references fill in more than {LARGEST_EXPANSION >> 10} KB.")
