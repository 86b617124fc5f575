import json
from dataclasses import asdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sandboxes.acp import AgentEvent
from sandboxes.acp.masking import masked, masked_message
from sandboxes.acp.state import TurnState
from sandboxes.masking import Mask

MASK = Mask(["abcabd", "abcabdabc!", "pending"], keys=["sk-a-model-key", "ollama"])
END = AgentEvent("end", {"outcome": "done", "error": ""})


def one_by_one(happenings):
    """Each in a batch of its own, and through a saved state, as when runners keep taking over."""
    saved = {"step": "prompt"}
    for happening in happenings:
        yield from masked([happening], MASK, turn := TurnState(**saved))
        saved = {"step": "prompt", "held": asdict(turn)["held"]}
        assert "abcab" not in saved["held"]


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(["a", "b", "c", "d", "!", "abc", "abd", "sk-a-", "model-key"])))
def test_a_stream_is_masked_alike_wherever_it_is_cut(pieces):
    said = [AgentEvent("agent_text", {"text": piece}) for piece in pieces]
    *shown, end = one_by_one([*said, END])
    assert ("".join(each.data["text"] for each in shown), end) == (MASK("".join(pieces)), END)


def test_each_call_is_a_stream_of_its_own_which_ends_with_the_call():
    def output(call, text):
        return AgentEvent("tool_output", {"call": call, "text": text})

    done = AgentEvent("tool_call", {"call": "2", "status": "done"})
    given = [output("1", "x abc"), output("2", "y abc"), done, output("1", "abd z")]
    expected = [output("1", "x "), output("2", "y "), output("2", "abc"), done]
    assert list(one_by_one(given)) == [*expected, output("1", "[secret] z")]


def test_every_field_is_masked_but_foundrys_own_words():
    call = {"call": "1", "status": "pending", "diffs": [{"new": "pending sk-a-model-key ollama"}]}
    (shown,) = one_by_one([AgentEvent("tool_call", call)])
    assert shown.data == call | {"diffs": [{"new": "[secret] [key] ollama"}]}


def test_a_long_secret_is_masked_in_its_json_form():
    secret = 'a "long" secret \\ with é in it'
    line = json.dumps({"title": f"echo {secret}"}, ensure_ascii=False)
    assert json.loads(masked_message(line, Mask([secret]))) == {"title": "echo [secret]"}


@pytest.mark.parametrize(
    ("secrets", "text", "shown"),
    [
        (["hunter2", "hunter2-and-more"], "hunter2-and-more", "[secret]"),
        (["p4$$w(rd+1*"], "is p4$$w(rd+1* it", "is [secret] it"),
        (["a.c.e.g"], "abcdefg", "abcdefg"),
        (["key:\r\n    first line  \n"], "- first line\n", "- [secret]\n"),
    ],
)
def test_a_secret_is_masked_whole_whatever_it_holds(secrets, text, shown):
    assert Mask(secrets)(text) == shown


def test_a_stream_is_not_cut_inside_a_secret_whose_end_begins_another():
    assert Mask(["hunter-two", "two-three"]).split("x hunter-two") == ("x [secret]", "")


def test_the_last_words_that_a_turn_saves_are_masked():
    masked([], MASK, turn := TurnState(step="prompt", said="It is abcabd."))
    assert turn.said == "It is [secret]."
