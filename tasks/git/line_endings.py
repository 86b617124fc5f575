"""Gives typed text the invisible habits of the file that it replaces, which a browser drops."""

import re
from collections import Counter, defaultdict, deque

BOM = "\ufeff"
LINE_END = re.compile(r"(\r\n|\r|\n)")


def plain(text: str) -> str:
    """As a text field holds it."""
    return LINE_END.sub("\n", text.removeprefix(BOM))


def in_style_of(original: str, typed: str) -> str:
    """`typed` with the original's byte order mark, line ends, and final newline or lack of one."""
    bom = BOM if original.startswith(BOM) else ""
    original = original.removeprefix(BOM)
    # A mark that is left now is a second one, and part of the text.
    typed = LINE_END.sub("\n", typed) if original.startswith(BOM) else plain(typed)
    if original and typed:
        typed = typed.removesuffix("\n") + ("\n" if original.endswith(("\r", "\n")) else "")
    pieces = LINE_END.split(original)
    *lines, last = typed.split("\n")
    ends = _ends_for(lines, pieces[:-1:2], pieces[1::2])
    return bom + "".join(line + end for line, end in zip(lines, ends, strict=True)) + last


def _ends_for(lines: list[str], old: list[str], ends: list[str]) -> list[str]:
    """In a file with mixed ends each line keeps its own, so that only edited lines differ."""
    usual = Counter(ends or ["\n"]).most_common(1)[0][0]
    head = _alike(lines, old)
    tail = _alike(lines[head:][::-1], old[head:][::-1])
    stop = len(old) - tail
    by_text: defaultdict[str, deque[str]] = defaultdict(deque)
    for line, end in zip(old[head:stop], ends[head:stop], strict=True):
        by_text[line].append(end)
    middle = [
        by_text[line].popleft() if by_text[line] else ends[number] if number < stop else usual
        for number, line in enumerate(lines[head : len(lines) - tail], head)
    ]
    return ends[:head] + middle + ends[stop:]


def _alike(one: list[str], other: list[str]) -> int:
    """How many lines both begin with."""
    differing = (at for at, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return next(differing, min(len(one), len(other)))
