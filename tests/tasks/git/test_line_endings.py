import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tasks.git.line_endings import in_style_of, plain


@pytest.mark.parametrize(
    ("original", "typed", "saved"),
    [
        ("a\nb\n", "a\r\nB\r\n", "a\nB\n"),
        ("a\r\nb\r\n", "a\nnew\nb\n", "a\r\nnew\r\nb\r\n"),
        ("a\rb\r", "a\nB\n", "a\rB\r"),
        ("\ufeffa\n", "A\n", "\ufeffA\n"),
        ("\ufeffa\n", "\ufeffA\n", "\ufeffA\n"),
        ("a\n", "\ufeffA\n", "A\n"),
        ("a\r\n", "A", "A\r\n"),
        ("a\nb", "a\nB\n", "a\nB"),
        ("a\n", "a\n\n", "a\n\n"),
        ("a\n", "", ""),
        ("", "a\n", "a\n"),
        ("a\nb\r\nc\nd\r\ne\n", "A\nb\nc\nD\ne\n", "A\nb\r\nc\nD\r\ne\n"),
        ("a\nb\r\nc\n", "new\na\nb\nC\n", "new\na\nb\r\nC\n"),
        ("a\fb\u2028c\r\n", "A\fb\u2028c\n", "A\fb\u2028c\r\n"),
    ],
)
def test_typed_text_takes_the_files_own_habits(original, typed, saved):
    assert in_style_of(original, typed) == saved


@settings(derandomize=True, database=None, deadline=None)
@given(st.text("ab\r\n\ufeff"))
def test_text_that_nobody_touched_comes_back_byte_for_byte(original):
    assert in_style_of(original, plain(original)) == original
