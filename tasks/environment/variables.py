"""Parses pasted `.env` text, and checks the variables that a repository sets.

No error message repeats a value or an unreadable line, because either may be a secret.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from io import StringIO

from django.core.exceptions import ValidationError
from dotenv.parser import Binding, Error, Reader, parse_binding

from tasks.core.reserved import NAME, RESERVED
from tasks.environment.references import Line, References, Value
from tasks.git.errors import listed

MOST_VARIABLES = 200
LARGEST_TOTAL = 64 * 1024
LONGEST_PASTE = 4 * LARGEST_TOTAL

INVISIBLE = re.compile("^[\ufeff\u200b]+", re.MULTILINE)
# These characters come from bytes that were not text, or were read in the wrong encoding.
GARBLED = re.compile("[\x00\ud800-\udfff\ufffd]")
REFERENCE = re.compile(r"\$\{[A-Za-z_]")
# python-dotenv knows no backticks, and reads `\\$` and `\$` between double quotes alike.
BACKTICKED = re.compile(
    r"(\s*)(?:export[ \t]+)?([^=#\s]+)[^\S\n]*=[^\S\n]*`([^`]*)`[^\S\n]*(?:#.*)?(?:\n|\Z)"
)
DOUBLE_QUOTED = re.compile(r'"((?:\\.|[^"\\])*)"', re.DOTALL)


@dataclass(frozen=True)
class Dotenv:
    """The variables of a `.env` file, and sentences about those that loaders read differently."""

    values: dict[str, Value]
    notes: list[str]


def read_dotenv(text: str) -> dict[str, str]:
    return {name: value.text for name, value in parse_dotenv(text, {}).values.items()}


def parse_dotenv(text: str, stored: Mapping[str, str]) -> Dotenv:
    """Parse `.env` text, which may refer to `stored`. If a name comes twice, the later wins."""
    if len(text) > LONGEST_PASTE:
        raise ValidationError(f"That is too long: variables take {LARGEST_TOTAL >> 10} KB at most.")
    lines = list(_lines_in(INVISIBLE.sub("", re.sub(r"\r\n?", "\n", text))))
    references = References(lines, stored)
    values = {line.name: references.value_of(line) for line in lines}
    last = {line.name: line for line in lines}
    doubts = {
        "A $NAME without braces was filled in. If it is part of a password, write \\$": [
            name for name, value in values.items() if value.filled_bare
        ],
        "A $ was kept as it is written, and nothing was run": [
            name for name, value in values.items() if value.kept_dollar
        ],
        "A ${NAME} between single quotes was not filled in": [
            name for name, line in last.items() if line.quote == "'" and REFERENCE.search(line.text)
        ],
        "A # with no space before it was kept as part of the value": [
            name for name, line in last.items() if "#" in line.text and not line.quote
        ],
    }
    return Dotenv(
        values, [f"{listed(names)}: {doubt}." for doubt, names in doubts.items() if names]
    )


def _lines_in(text: str) -> Iterator[Line]:
    reader = Reader(StringIO(text))
    while reader.has_next():
        number = reader.position.line
        try:
            space, name, value = reader.read_regex(BACKTICKED)
            line = Line(number + space.count("\n"), name, value, "`")
        except Error:
            if (binding := parse_binding(reader)).key is None and not binding.error:
                continue
            line = _line_of(binding)
        if not NAME.fullmatch(line.name):
            raise line.refusal(
                "does not start with a name: letters, digits and underscores, with no digit first."
            )
        yield line


def _line_of(binding: Binding) -> Line:
    whole = binding.original.string
    number = binding.original.line + whole[: -len(whole.lstrip())].count("\n")
    line = Line(number, binding.key or "", binding.value or "")
    if binding.error or binding.value is None:
        raise line.refusal("is not of the form NAME=value. Put a value of several lines in quotes.")
    written = whole.partition("=")[2].lstrip()
    if written.startswith(("“", "„", "‘")):
        raise line.refusal("has typographic quotes around its value. Use plain ones.")
    if quoted := DOUBLE_QUOTED.match(written):
        return replace(line, text=quoted[1], quote='"')
    return replace(line, quote="'") if written.startswith("'") else line


def check_variables(values: Mapping[str, str]) -> None:
    """Raise `ValidationError` unless a repository may have all of these variables together."""
    if not all(map(NAME.fullmatch, values)):
        raise ValidationError("A name has letters, digits and underscores, with no digit first.")
    if reserved := sorted(filter(RESERVED.fullmatch, values)):
        raise ValidationError(
            f"Foundry and the agents depend on {listed(reserved)}, so a repository cannot set "
            f"{'that' if len(reserved) == 1 else 'those'}."
        )
    if odd := [name for name, value in values.items() if GARBLED.search(value)]:
        raise ValidationError(f"The value of {listed(odd)} has a garbled character. Copy it again.")
    if len(values) > MOST_VARIABLES:
        raise ValidationError(f"A repository has at most {MOST_VARIABLES} variables.")
    if sum(len(f"{name}={value}".encode()) for name, value in values.items()) > LARGEST_TOTAL:
        raise ValidationError(f"A repository’s variables take {LARGEST_TOTAL >> 10} KB at most.")
