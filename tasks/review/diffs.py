"""Lays out one file's diff: its hunks, the expanded context, and the gaps that remain."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from sandboxes.shell import Shell
from tasks import git
from tasks.git.diffs import SUBMODULE, patch_and_blobs
from tasks.git.unified_diff import Hunk, Line, Patch, consecutive, parse
from tasks.review import blobs, highlighting
from tasks.review.blobs import Blob
from tasks.review.words import mark_words

CONTEXT_LINES = 3
EXPAND_LINES = 20
MOST_AT_ONCE = 2_000


@dataclass(frozen=True)
class Block:
    """Unchanged lines, or removed lines followed by those that replace them."""

    changed: bool
    lines: list[Line]


@dataclass(frozen=True)
class Gap:
    """A range of unchanged lines that is not shown.

    `lines` has the old line numbers, which do not change while the agent edits. A line's new number
    is its old number plus `shift`. `measured` is false for a last gap of unknown length, because
    the file was not read to its end.
    """

    lines: range
    shift: int
    heading: str = ""
    last: bool = False
    measured: bool = True

    @property
    def down(self) -> range | None:
        wanted = self.lines.start > 1 and (len(self.lines) > EXPAND_LINES or not self.measured)
        return self.lines[:EXPAND_LINES] if wanted else None

    @property
    def up(self) -> range | None:
        return (
            self.lines[-EXPAND_LINES:] if len(self.lines) > EXPAND_LINES and not self.last else None
        )

    @property
    def whole(self) -> range | None:
        return self.lines if self.measured and len(self.lines) <= MOST_AT_ONCE else None


@dataclass(frozen=True)
class Diff:
    parts: list[Block | Gap]
    cut: bool
    remark: str
    last_number: int


def read_diff(shell: Shell, file: git.FileChange, shown: Sequence[range]) -> Diff:
    """Read a file's diff. `shown` has the old numbers of unchanged lines to show as well."""
    # The patch of an added or deleted file already has all of its lines.
    has_two_texts = file.old_blob and file.new_blob and not file.binary
    if not has_two_texts or SUBMODULE in (file.old_mode, file.new_mode):
        return _build(file, parse(git.patches(shell, [file])[file.path]), shown, None, None)
    old_limit = highlighting.LARGEST_HIGHLIGHTED
    new_limit = blobs.LARGEST_TEXT if shown else old_limit
    text, before, after = patch_and_blobs(
        shell, file, old_limit=old_limit + 1, new_limit=new_limit + 1
    )
    patch = parse(text)
    removes = any(line.kind == "delete" for hunk in patch.hunks for line in hunk.lines)
    old = Blob(before, complete=len(before) <= old_limit) if removes else None
    return _build(file, patch, shown, old, Blob(after, complete=len(after) <= new_limit))


def kept_diff(file: git.FileChange, text: str) -> Diff:
    """Lay out a stored patch. Highlighting sees only the hunks, because the file is not read."""
    return _build(file, parse(text), [], None, None)


def _build(
    file: git.FileChange, patch: Patch, shown: Sequence[range], old: Blob | None, new: Blob | None
) -> Diff:
    parts = list(lay_out(patch, new, shown))
    blocks = [part for part in parts if isinstance(part, Block)]
    changes = [block.lines for block in blocks if block.changed]
    lines = [line for block in blocks for line in block.lines]
    mark_words(changes)
    removed = {line.old: line for line in lines if not line.new}
    highlighting.highlight(file.old_path, removed, _whole(old))
    highlighting.highlight(file.path, {line.new: line for line in lines if line.new}, _whole(new))
    last_number = max((max(line.old, line.new) for line in lines), default=0)
    return Diff(parts, patch.cut, _unseen_change(changes, old, new), last_number)


def _whole(blob: Blob | None) -> list[str] | None:
    return blob.lines if blob and blob.complete else None


def lay_out(patch: Patch, new: Blob | None, shown: Sequence[range]) -> Iterator[Block | Gap]:
    text = new.lines if new else []
    wanted = sorted({number for numbers in shown for number in numbers})
    position = 1
    for hunk in patch.hunks:
        gap = Gap(range(position, hunk.old.start), hunk.new.start - hunk.old.start, hunk.heading)
        yield from _opened(gap, text, wanted)
        for changed, lines in groupby(hunk.lines, lambda line: line.kind != "same"):
            yield Block(changed, list(lines))
        position = hunk.old.stop
    if new and patch.hunks and not patch.cut and not _reaches_end(hunk := patch.hunks[-1]):
        shift = hunk.new.stop - hunk.old.stop
        end = len(text) + 1 - shift
        rest = range(position, end if new.complete else max(end, position) + EXPAND_LINES)
        yield from _opened(Gap(rest, shift, last=True, measured=new.complete), text, wanted)


def _reaches_end(hunk: Hunk) -> bool:
    return any(line.kind != "same" for line in hunk.lines[-CONTEXT_LINES:])


def _opened(gap: Gap, text: Sequence[str], wanted: Sequence[int]) -> Iterator[Block | Gap]:
    within = wanted[bisect_left(wanted, gap.lines.start) : bisect_left(wanted, gap.lines.stop)]
    numbers = [number for number in within if 0 < number + gap.shift <= len(text)]
    position = gap.lines.start
    for run in consecutive(numbers):
        lines = [Line("same", old, old + gap.shift, text[old + gap.shift - 1]) for old in run]
        if before := range(position, run.start):
            yield Gap(before, gap.shift)
        yield Block(changed=False, lines=lines)
        position = run.stop
    if rest := range(position, gap.lines.stop):
        heading = gap.heading if rest == gap.lines else ""
        yield Gap(rest, gap.shift, heading, gap.last, gap.measured)


def _unseen_change(changes: list[list[Line]], old: Blob | None, new: Blob | None) -> str:
    """Return a remark that explains changed lines which look the same, or ""."""
    if old and new and old.line_ending != new.line_ending:
        return f"Line endings changed from {old.line_ending} to {new.line_ending}."
    for lines in changes:
        removed = [(line.text, line.unterminated) for line in lines if line.old]
        if removed == [(line.text, line.unterminated) for line in lines if line.new]:
            return "Some lines differ only in their line ending or encoding."
    return ""
