"""Parses pasted `.env` text, and checks the variables that a repository sets.

No error message repeats a value or an unreadable line, because either may be a secret.
"""

import re
from collections.abc import Mapping
from io import StringIO

from django.core.exceptions import ValidationError
from dotenv.parser import Binding, parse_stream

from tasks.core.reserved import NAME, RESERVED
from tasks.git.errors import listed

MOST_VARIABLES = 200
LARGEST_TOTAL = 64 * 1024
LONGEST_PASTE = 4 * LARGEST_TOTAL

INVISIBLE = re.compile("^[\ufeff\u200b]+", re.MULTILINE)
# These characters come from bytes that were not text, or were read in the wrong encoding.
GARBLED = re.compile("[\x00\ud800-\udfff\ufffd]")
REFERENCE = re.compile(r"\$\{[A-Za-z_]")


def read_dotenv(text: str) -> dict[str, str]:
    """Parse `.env` text. If two lines set the same name, the later one wins."""
    if len(text) > LONGEST_PASTE:
        raise ValidationError(f"That is too long: variables take {LARGEST_TOTAL >> 10} KB at most.")
    text = INVISIBLE.sub("", re.sub(r"\r\n?", "\n", text))
    values = {}
    for binding in parse_stream(StringIO(text)):
        if error := _error_in(binding):
            written = binding.original.string
            line = binding.original.line + written[: -len(written.lstrip())].count("\n")
            raise ValidationError(f"Line {line} {error}")
        if binding.key:
            values[binding.key] = binding.value or ""
    return values


def _error_in(binding: Binding) -> str:
    if binding.key is None and not binding.error:
        return ""
    if binding.error or binding.value is None:
        return "is not of the form NAME=value. Put a value of several lines in quotes."
    if not NAME.fullmatch(binding.key or ""):
        return "does not start with a name: letters, digits and underscores, with no digit first."
    written = binding.original.string.partition("=")[2].lstrip()
    if written.startswith(("“", "„", "‘")):
        return "has typographic quotes around its value. Use plain ones."
    if REFERENCE.search(binding.value) and not written.startswith("'"):
        return (
            "refers to another variable, which is not filled in here. Write the value out, or put "
            "it in single quotes to keep it as it is."
        )
    return ""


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
