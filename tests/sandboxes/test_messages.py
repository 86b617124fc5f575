"""The models of what an agent sends, and the state that is saved between its messages."""

import pytest
from pydantic import ValidationError

from sandboxes.acp import messages, tool_calls
from sandboxes.acp.state import State
from sandboxes.agents.untrusted import LONGEST_LABEL, MOST_ITEMS, Untrusted
from tests.sandboxes.test_turn import hear, prints, respond, resume

MODELS = [
    each
    for each in vars(messages).values()
    if isinstance(each, type) and issubclass(each, Untrusted)
]
# As the first release stored it, while a command was running.
RELEASED = {
    **{"session": "s", "has_context": True, "owes_recap": False, "process": "claude-one"},
    **{"retired": [], "cursor": 6, "fingerprint": "keys", "model": "", "current_model": ""},
    **{"models": [], "has_asked": False, "total_cost": "0"},
    "marks": [{"tokens": [2, 0, 0], "cost": "1.500000", "process": "claude-one"}],
    "turn": {
        **{"name": "one", "step": "prompt", "settings": [], "hidden_call": "", "forms": {}},
        "calls": {
            "c": {
                "told": {"title": 3149979964, "status": 4117533387, "tool": 1239044936},
                "length": 2,
                "tail": "a\n",
            }
        },
        **{"size": 117, "heard": True, "said": "So far.", "held": "", "retries": 0, "repeats": 0},
        "tally": {
            **{"tokens": [2, 0, 0], "cost": "1.500000"},
            **{"tokens_partial": False, "cost_partial": False},
        },
        **{"failure": None, "out_of_memory": "", "stopping": False, "left_calls": False},
    },
}


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.__name__)
def test_no_value_in_any_field_fails_a_message(model):
    for junk in (None, True, -1, float("nan"), "\0\ud800", [[None]], {"\ud800": 1}):
        assert model.read(junk).raw is junk
        for field in model.model_fields.values():
            sent = junk
            for key in reversed(field.validation_alias.path):
                sent = {key: sent}
            assert model.read(sent).raw is sent


def test_a_bad_value_costs_only_its_own_field():
    call = messages.Update.read(
        {
            "sessionUpdate": "tool_call",
            "toolCallId": "c",
            "title": "t" * 1000,
            "kind": 7,
            "locations": [None, *[{"path": "a"}] * 1000],
            "rawOutput": "text",
        }
    )
    assert (call.id, len(call.title), call.kind, call.exit_code) == ("c", LONGEST_LABEL, "", None)
    assert [each.path for each in call.locations] == ["", *["a"] * (MOST_ITEMS - 1)]


def test_readers_take_plain_json_by_position_or_by_name():
    call = {"title": "Read /w/a"}
    assert tool_calls.describe(call, "/w") == {"title": "Read a"}
    assert tool_calls.describe(report=call, workspace="/w") == {"title": "Read a"}


def test_a_turn_that_the_release_began_goes_on_to_its_end():
    turn = resume(RELEASED)
    assert (turn.is_new, turn.request_id, turn.state.cursor) == (False, "one-prompt-0", 6)
    assert hear(turn, prints("a\nb\n")).of("tool_output") == [{"call": "c", "text": "b\n"}]
    respond(turn, stopReason="end_turn")
    heard = hear(turn)
    assert (heard.outcome, heard.of("usage")[0]["cost"]) == ("done", "1.500000")


@pytest.mark.parametrize(
    "state",
    [{"cursor": "hunter2"}, {"turn": {"calls": {"c": {"tail": "hunter2"}}}}, {"marks": [{}]}],
)
def test_a_damaged_state_is_refused_without_being_quoted(state):
    with pytest.raises(ValidationError) as refusal:
        State.load(state)
    assert "hunter2" not in str(refusal.value)
