"""Reads and checks the extra headers that are sent with a model key.

Their values are secrets, and so may be a line that is no header at all. An error therefore names a
header only if its name is valid, and otherwise gives its position.
"""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

from django.core.exceptions import ValidationError

MOST_HEADERS = 20
LONGEST_NAME = 100
LARGEST_TOTAL = 8_000
LONGEST_TEXT = 2 * LARGEST_TOTAL

NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
VALUE = re.compile(r"[ -~]+")
# These describe the connection or the body, so whoever sends the request must set them.
RESERVED = re.compile(
    r"host|connection|keep-alive|upgrade|expect|te|trailers?|transfer-encoding|accept-encoding"
    r"|http2-settings|content-(length|type|encoding)|proxy-.*"
)
BLANK = " \t\r\n\xa0\ufeff\u200b"
CURL_OPTION = re.compile(r"(?:-H|--header)[ =]*(['\"])(.*)\1(?: *\\)?")
JSON_MEMBER = re.compile(r"(['\"])([^'\":]*)\1 *: *(['\"])(.*)\3,?")

Headers = Mapping[str, str] | str


def clean_headers(given: Headers) -> dict[str, str]:
    """Take names with values, or pasted lines of `Name: value`. Names come back in lower case."""
    pairs = list(_read_lines(given) if isinstance(given, str) else given.items())
    if len(pairs) > MOST_HEADERS:
        raise ValidationError(f"A key has at most {MOST_HEADERS} extra headers.")
    if sum(len(name) + len(value) for name, value in pairs) > LARGEST_TOTAL:
        raise _too_large()
    headers: dict[str, str] = {}
    for position, (typed, value) in enumerate(pairs, 1):
        name = _clean_name(typed, position)
        if name in headers:
            raise ValidationError(f"The header “{name}” is given twice.")
        headers[name] = _clean_value(value, name)
    return headers


def _read_lines(text: str) -> Iterable[tuple[str, str]]:
    if len(text) > LONGEST_TEXT:
        raise _too_large()
    with suppress(ValueError, RecursionError):
        found = json.loads(text.strip(BLANK))
        if isinstance(found, dict) and all(isinstance(value, str) for value in found.values()):
            yield from found.items()
            return
    for number, typed in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        line = typed.strip(BLANK)
        if line in ("", "{", "}"):
            continue
        if member := JSON_MEMBER.fullmatch(line):
            yield member[2], member[4]
            continue
        if option := CURL_OPTION.fullmatch(line):
            line = option[2]
        name, colon, value = _unquoted(line).partition(":")
        if not colon:
            raise ValidationError(f"Line {number} of the headers is not of the form “Name: value”.")
        yield name, _unquoted(value.strip(BLANK))


def _unquoted(text: str) -> str:
    found = re.fullmatch(r"\"([^\"]*)\"|'([^']*)'", text)
    return text[1:-1] if found else text


def _clean_name(typed: str, position: int) -> str:
    name = typed.strip(BLANK)
    if len(name) > LONGEST_NAME or not NAME.fullmatch(name):
        raise ValidationError(
            f"Header {position} has no valid name. A name is one word of at most {LONGEST_NAME} "
            "characters, such as anthropic-workspace-id."
        )
    if RESERVED.fullmatch(name := name.lower()):
        raise ValidationError(f"The header “{name}” cannot be set, as Foundry manages it.")
    return name


def _clean_value(typed: str, name: str) -> str:
    if not (value := typed.strip(BLANK)):
        raise ValidationError(f"The header “{name}” has no value.")
    if not VALUE.fullmatch(value):
        raise ValidationError(
            f"The value of “{name}” holds a control character or one outside ASCII. Copy it again."
        )
    return value


def _too_large() -> ValidationError:
    return ValidationError(f"A key’s headers have at most {LARGEST_TOTAL:,} characters together.")
