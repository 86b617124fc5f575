from itertools import chain

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tasks.git.unified_diff import Line
from tasks.review.words import mark_words
from tests.tasks.git.test_unified_diff import QUICK


def compared(removed, added):
    block = [Line("delete", 1, 0, text) for text in removed]
    block += [Line("add", 0, 1, text) for text in added]
    mark_words([block])
    return block


def marked(removed, added):
    return [
        [line.text[start:end] for start, end in line.marks] for line in compared(removed, added)
    ]


@pytest.mark.parametrize(
    ("old", "new", "marks"),
    [
        ("return redirect(next)", "return redirect(safe(next))", [[], ["safe(", ")"]]),
        ("total = price * count", "total = price * amount", [["count"], ["amount"]]),
        ("raise one two error", "raise three four error", [["one two"], ["three four"]]),
        ("  return x", "\treturn x", [["  "], ["\t"]]),
        ("name = 'café 🚀'", "name = 'café 🎉'", [["🚀"], ["🎉"]]),
        ("import(os)", "print(total)", [[], []]),
    ],
)
def test_only_the_words_that_differ_are_marked(old, new, marks):
    assert marked([old], [new]) == marks


def test_a_line_is_compared_with_the_one_most_like_it():
    assert marked(["limit = 10"], ["# Why so many?", "limit = 20"]) == [["10"], [], ["20"]]


def test_a_line_too_long_to_compare_is_marked_from_its_first_difference_to_its_last():
    middle = " a," * 20_000
    assert marked([f"start 1{middle} 1 end"], [f"start 2{middle} 2 end"]) == [
        [f"1{middle} 1"],
        [f"2{middle} 2"],
    ]


lines = st.lists(st.sampled_from(["alpha", "b", "é", " ", "\t", "(", ",", "🚀"])).map("".join)


@QUICK
@given(lines, lines)
def test_what_is_left_unmarked_is_the_same_on_both_sides(old, new):
    block, rests = compared([old], [new]), []
    for line in block:
        edges = [0, *chain(*line.marks), len(line.text)]
        assert edges == sorted(edges)
        kept = (line.text[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True))
        rests.append("".join("".join(kept).split()))
    assert rests[0] == rests[1] or not any(line.marks for line in block)
