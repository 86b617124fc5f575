import re
from html import unescape

import nh3
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tasks.git.encoding import decode_path, readable
from tasks.git.unified_diff import Line
from tasks.review.highlighting import highlight
from tasks.review.markup import LONGEST_LINE, MOST_INVISIBLE_CHARACTERS, line_html
from tests.tasks.git.test_unified_diff import QUICK
from tests.tasks.review.test_words import compared


def html_of(text):
    return line_html(Line("add", 0, 1, text))


def coloured(path, whole, numbers, *, known=True):
    lines = {number: Line("add", 0, number, whole[number - 1]) for number in numbers}
    highlight(path, lines, whole if known else None)
    return [line_html(line) for line in lines.values()]


code = st.lists(st.sampled_from(["def", " ", "x", '"', "<b>", "&lt;", "#", "1", "🚀"])).map("".join)


@QUICK
@given(code, code)
def test_colours_and_marks_leave_the_text_as_it_is(old, new):
    block = compared([old], [new])
    highlight("a.py", dict(enumerate(block, 1)), None)
    for line in block:
        html = line_html(line)
        assert unescape(re.sub(r'</?(mark|span)( class="[\w-]+")?>', "", html)) == line.text
        mended = nh3.clean(html, tags={"mark", "span"}, attributes={"span": {"class"}})
        assert mended == html.replace("&quot;", '"')


@pytest.mark.parametrize("character", "\u202e\u2066\u200b\u200d\x1b\r\ufeff\U000e0041")
def test_an_invisible_character_is_named(character):
    assert html_of(f"a{character}b") == f'a<span class="invisible">U+{ord(character):04X}</span>b'


@pytest.mark.parametrize("text", ["\tindented", "👩\u200d💻 ❤\ufe0f", "می\u200cخواهم"])
def test_tabs_emoji_and_joined_scripts_are_left_alone(text):
    assert html_of(text) == text


def test_a_very_long_line_is_cut_and_says_by_how_much():
    assert html_of("x" * LONGEST_LINE) == "x" * LONGEST_LINE
    assert "… 1,000 more characters" in html_of("x" * (LONGEST_LINE + 1000))
    assert html_of("\x1b" * LONGEST_LINE).count("U+001B") == MOST_INVISIBLE_CHARACTERS


def test_a_name_cannot_pass_for_another():
    assert readable("photo\u202egnp.sh\n") == "photo‹U+202E›gnp.sh‹U+000A›"
    assert readable(decode_path("café x.txt".encode("cp1252"))) == "café x.txt"


def test_a_line_inside_a_long_string_is_coloured_as_a_string():
    whole = ['text = """', "return 1", '"""', "return 2"]
    inside, outside = coloured("app/a.py", whole, [2, 4])
    assert inside == '<span class="s2">return 1</span>'
    assert outside.startswith('<span class="k">return</span>')


def test_without_the_whole_file_an_open_string_does_not_reach_the_next_hunk():
    _, later = coloured("a.py", ['"""', "", "return 2"], [1, 3], known=False)
    assert later.startswith('<span class="k">return</span>')


def test_a_file_of_no_known_language_stays_plain():
    assert coloured("notes.unheard-of", ["return 1"], [1]) == ["return 1"]


def test_text_that_stalls_the_lexer_stays_plain_and_the_next_file_is_coloured():
    assert coloured("A.java", ["return 1;", "a " * 90_000], [1]) == ["return 1;"]
    assert "<span" in coloured("A.java", ["return 1;"], [1])[0]
