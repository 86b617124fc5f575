import json

import pytest

from foundry.core.text import hold_back_ansi, one_line, shorten, storable, storable_json, strip_ansi


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        ("\ufeff修复 🚀\r\n", "\ufeff修复 🚀\r\n"),
        ("\ufeffa\x00b", "\ufeffa�b"),
        ("\ude80a\ud83db\ud83d", "�a�b�"),
        ("\ud83d\ud83d\ude80", "�🚀"),
    ],
)
def test_only_what_a_database_refuses_is_replaced(given, stored):
    assert storable(given) == stored


def test_text_is_shortened_and_flattened():
    assert (shorten("abc", 3), shorten("abcd", 3)) == ("abc", "ab…")
    assert one_line(" a\r\n\tb\u2028c ") == "a b c"


def test_escape_sequences_go_wherever_the_stream_is_cut():
    whole = "a\x1b[1;31mb\x1b]0;a title\x07c\x1b]8;;\x1b\\d\x1b[2K"
    for cut in range(len(whole)):
        first, held = hold_back_ansi(whole[:cut])
        assert strip_ansi(first) + strip_ansi(held + whole[cut:]) == "abcd"


def test_a_sequence_that_never_ends_is_not_held_for_ever():
    assert hold_back_ansi("\x1b]" + "x" * 3_000)[1] == ""


def test_any_value_becomes_json_that_both_databases_accept():
    given = {"k\x00": (float("nan"), float("-inf"), 1.5, True, None, "x" * 9, b"")}
    assert storable_json(given, longest=4) == {"k�": [None, None, 1.5, True, None, "xxx…", "b''"]}
    endless = []
    endless.append(endless)
    assert json.dumps(storable_json(endless, longest=4)).count("[") == 20
