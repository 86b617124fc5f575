"""Masks a sandbox's secrets in the text that comes out of it."""

import re
from collections.abc import Iterable

# Shorter values occur by chance, and a local model server's key can be an everyday word.
SHORTEST_SECRET = 6
SHORTEST_KEY = 12
SECRET, KEY = "[secret]", "[key]"


def parts_of(secret: str) -> list[str]:
    """Split a secret into lines, because programs indent lines and change line endings."""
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
        """Return the masked text, and separately its end if that could be the start of a secret."""
        starts = sorted({start for part in self.covers for start in _beginnings(part, text)})
        if not starts:
            return self(text), ""
        whole = [found.span() for found in self._pattern.finditer(text)]
        outside = (start for start in starts if not any(a < start < b for a, b in whole))
        cut = next(outside, len(text))
        return self(text[:cut]), text[cut:]


def _beginnings(secret: str, text: str) -> Iterable[int]:
    """Yield each position from which the rest of the text is a proper prefix of the secret."""
    start = max(0, len(text) - len(secret) + 1)
    while (start := text.find(secret[0], start)) >= 0:
        if secret.startswith(text[start:]):
            yield start
        start += 1
