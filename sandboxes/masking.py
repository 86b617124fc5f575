"""Keeps secrets that a sandbox knows out of the text that comes from it."""

import re
from collections.abc import Iterable

# Anything shorter turns up by chance, and a local model server's key can be an everyday word.
SHORTEST_SECRET = 6
SHORTEST_KEY = 12
SECRET, KEY = "[secret]", "[key]"


def parts_of(secret: str) -> list[str]:
    """Line by line, since programs indent a secret of several lines and change its line ends."""
    lines = (line.strip() for line in secret.splitlines())
    return [line for line in lines if len(line) >= SHORTEST_SECRET]


class Mask:
    def __init__(self, secrets: Iterable[str] = (), *, keys: Iterable[str] = ()) -> None:
        self.covers = {part: SECRET for secret in secrets for part in parts_of(secret)}
        self.covers |= {key: KEY for key in keys if len(key) >= SHORTEST_KEY}
        longest_first = sorted(self.covers, key=len, reverse=True)
        self._pattern = re.compile("|".join(map(re.escape, longest_first)) or "(?!)")

    def __call__(self, text: str) -> str:
        return self._pattern.sub(lambda found: self.covers[found[0]], text) if self.covers else text

    def split(self, text: str) -> tuple[str, str]:
        """A piece of a stream, masked, and its end if the next piece could make a secret of it."""
        starts = sorted({start for part in self.covers for start in _beginnings(part, text)})
        if not starts:
            return self(text), ""
        whole = [found.span() for found in self._pattern.finditer(text)]
        outside = (start for start in starts if not any(a < start < b for a, b in whole))
        cut = next(outside, len(text))
        return self(text[:cut]), text[cut:]


def _beginnings(secret: str, text: str) -> Iterable[int]:
    """The places from which the rest of the text is the start of the secret, but not all of it."""
    start = max(0, len(text) - len(secret) + 1)
    while (start := text.find(secret[0], start)) >= 0:
        if secret.startswith(text[start:]):
            yield start
        start += 1
