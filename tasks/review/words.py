"""Marks the words that differ between a removed line and the added line most like it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from itertools import accumulate, takewhile
from operator import eq

from tasks.git.unified_diff import Line, Span

WORD = re.compile(r"\w+|\s+|.", re.DOTALL)
LOOK_AHEAD = 8
LEAST_SIMILARITY = 0.4
# A comparison costs at least the product of the two word counts. Over these budgets, for one pair
# and for one file, everything between the first and the last difference is marked.
PAIR_BUDGET = 10_000
FILE_BUDGET = 300_000


def mark_words(blocks: Iterable[Sequence[Line]]) -> None:
    budget = FILE_BUDGET
    for block in blocks:
        for removed, added in _pairs(block):
            old, new = WORD.findall(removed.text), WORD.findall(added.text)
            start = _shared(old, new)
            end = _shared(old[start:][::-1], new[start:][::-1])
            before, after = old[start : len(old) - end], new[start : len(new) - end]
            differences = [(0, len(before), 0, len(after))]
            if (cost := len(before) * len(after)) <= min(PAIR_BUDGET, budget):
                budget -= cost
                steps = SequenceMatcher(None, before, after, autojunk=False).get_opcodes()
                differences = [step[1:] for step in steps if step[0] != "equal"]
            removed.marks = _spans(old, start, [each[:2] for each in differences])
            added.marks = _spans(new, start, [each[2:] for each in differences])


def _shared(old: list[str], new: list[str]) -> int:
    return sum(takewhile(bool, map(eq, old, new)))


def _pairs(block: Sequence[Line]) -> Iterator[tuple[Line, Line]]:
    added = [(line, _vocabulary(line)) for line in block if line.kind == "add"]
    position = 0
    for line in block:
        if line.kind != "delete":
            continue
        words = _vocabulary(line)
        scores = [_likeness(words, other) for _, other in added[position : position + LOOK_AHEAD]]
        if scores and max(scores) >= LEAST_SIMILARITY:
            position += scores.index(max(scores)) + 1
            yield line, added[position - 1][0]


def _vocabulary(line: Line) -> set[str]:
    return {word for word in WORD.findall(line.text) if not word.isspace()}


def _likeness(old: set[str], new: set[str]) -> float:
    """Return the similarity from 0 to 1. Words count by length, so punctuation counts little."""
    total = sum(map(len, old)) + sum(map(len, new))
    return 2 * sum(map(len, old & new)) / total if total else 1


def _spans(words: list[str], skipped: int, differences: list[Span]) -> list[Span]:
    """Convert ranges of words to ranges of characters. Ranges split only by spaces are joined."""
    offsets = [0, *accumulate(map(len, words))]
    text = "".join(words)
    spans: list[Span] = []
    for first, last in differences:
        start, end = offsets[skipped + first], offsets[skipped + last]
        if start == end:
            continue
        if spans and not text[spans[-1][1] : start].strip():
            start = spans.pop()[0]
        spans.append((start, end))
    return spans
