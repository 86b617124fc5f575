"""Reads a unified diff. It comes from the sandbox, so nothing in it is taken on trust."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal

from tasks.git import PATCH_CUT

MOST_LINES = 5_000
HEADER = re.compile(r"@@ -(\d{1,9})(,\d{1,9})? \+(\d{1,9})(,\d{1,9})? @@ ?(.*)", re.ASCII)

Kind = Literal["same", "add", "delete"]
Span = tuple[int, int]
# Consecutive pieces of a line: each one's length, and its Pygments class.
Runs = list[tuple[int, str]]

KINDS: dict[str, Kind] = {" ": "same", "+": "add", "-": "delete"}


@dataclass
class Line:
    """Its number is 0 on a side where it does not exist."""

    kind: Kind
    old: int
    new: int
    text: str
    unterminated: bool = False
    marks: list[Span] = field(default_factory=list)
    runs: Runs = field(default_factory=list)


@dataclass
class Hunk:
    """`old` and `new` are the numbers of the lines that it covers."""

    old: range
    new: range
    heading: str
    lines: list[Line] = field(default_factory=list)

    def append(self, kind: Kind, text: str) -> None:
        in_old, in_new = kind != "add", kind != "delete"
        self.lines.append(Line(kind, self.old.stop * in_old, self.new.stop * in_new, text))
        self.old = range(self.old.start, self.old.stop + in_old)
        self.new = range(self.new.start, self.new.stop + in_new)


@dataclass(frozen=True)
class Patch:
    hunks: list[Hunk]
    cut: bool


def parse(text: str) -> Patch:
    hunks: list[Hunk] = []
    count = 0
    for row in split_lines(text.removesuffix(PATCH_CUT)):
        if header := HEADER.fullmatch(row):
            hunks.append(Hunk(_start(*header.group(1, 2)), _start(*header.group(3, 4)), header[5]))
        elif hunks and row.startswith("\\") and hunks[-1].lines:
            hunks[-1].lines[-1].unterminated = True
        elif hunks and (kind := KINDS.get(row[:1] or " ")):
            if (count := count + 1) > MOST_LINES:
                break
            hunks[-1].append(kind, row[1:])
    return Patch(
        [hunk for hunk in hunks if hunk.lines], count > MOST_LINES or text.endswith(PATCH_CUT)
    )


def _start(number: str, length: str | None) -> range:
    # A side without lines is named by the line before it.
    first = max(int(number) + (length == ",0"), 1)
    return range(first, first)


def split_lines(text: str) -> list[str]:
    """As git counts them: `str.splitlines` also breaks at a form feed, and more."""
    return text.removesuffix("\n").split("\n") if text else []


def consecutive(numbers: Iterable[int]) -> Iterator[range]:
    for _, group in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [number for _, number in group]
        yield range(run[0], run[-1] + 1)
