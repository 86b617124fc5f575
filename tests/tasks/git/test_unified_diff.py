from difflib import unified_diff

from hypothesis import given, settings
from hypothesis import strategies as st

from tasks.git import PATCH_CUT
from tasks.git.unified_diff import MOST_LINES, parse
from tasks.review.blobs import Blob
from tasks.review.diffs import Block, Gap, lay_out

QUICK = settings(derandomize=True, max_examples=150, deadline=None, database=None)
LOOK_ALIKES = ["", "a", "b", "+", "-- x", "@@ -1 +1 @@", "\\ No newline", "a\fb", "\u2028"]


@st.composite
def versions(draw):
    old = [f"line {number}" for number in range(draw(st.integers(0, 60)))]
    new = list(old)
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(new)))
        lines = draw(st.lists(st.sampled_from(LOOK_ALIKES), max_size=3))
        new[start : start + draw(st.integers(0, 3))] = lines
    return draw(st.permutations([old, new]))


def laid_out(old, new, shown):
    patch = "".join(f"{row}\n" for row in list(unified_diff(old, new, lineterm=""))[2:])
    blob = Blob("".join(f"{line}\n" for line in new).encode(), complete=True)
    return list(lay_out(parse(patch), blob, shown))


@QUICK
@given(versions())
def test_a_fully_expanded_diff_holds_both_files(pair):
    old, new = pair
    lines = [line for part in laid_out(old, new, [range(1, 100)]) for line in part.lines]
    if old != new:
        assert [(line.old, line.text) for line in lines if line.old] == list(enumerate(old, 1))
        assert [(line.new, line.text) for line in lines if line.new] == list(enumerate(new, 1))


@QUICK
@given(versions(), st.lists(st.builds(range, st.integers(0, 70), st.integers(0, 70)), max_size=3))
def test_every_old_line_is_shown_or_in_a_gap_exactly_once(pair, shown):
    old, new = pair
    numbers = []
    for part in laid_out(old, new, shown):
        if isinstance(part, Gap):
            assert not any(number in wanted for number in part.lines for wanted in shown)
            numbers += part.lines
        else:
            numbers += [line.old for line in part.lines if line.old]
    assert numbers == (list(range(1, len(old) + 1)) if old != new else [])


@QUICK
@given(st.lists(st.sampled_from(["@@ -9,0 +0,0 @@", "@@ -1 +7,2 @@ f", *LOOK_ALIKES, " x"])))
def test_a_forged_patch_yields_only_lines_that_it_holds(rows):
    for part in lay_out(parse("\n".join(rows)), None, [range(20)]):
        if isinstance(part, Block):
            assert {line.text for line in part.lines} <= {row[1:] for row in rows}


def test_a_missing_last_newline_belongs_to_the_line_before_the_remark():
    (hunk,) = parse("@@ -1 +1 @@ def f():\n-a\n\\ No newline at end of file\n+a\n").hunks
    assert hunk.heading == "def f():"
    assert [line.unterminated for line in hunk.lines] == [True, False]


def test_a_patch_that_git_cut_says_so_and_keeps_its_last_newline():
    patch = parse(f"@@ -0,0 +1,9 @@\n+a\n{PATCH_CUT}")
    assert patch.cut
    assert not patch.hunks[0].lines[0].unterminated


def test_a_patch_is_cut_only_past_the_limit_on_lines():
    whole, longer = (parse("@@ -0,0 +1 @@\n" + "+\n" * (MOST_LINES + more)) for more in (0, 1))
    assert (whole.cut, longer.cut) == (False, True)
    assert len(longer.hunks[0].lines) == MOST_LINES
