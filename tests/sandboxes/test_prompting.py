"""What a turn makes of messages that the real agents cannot be brought to send on cue."""

import pytest

from sandboxes.acp import Prompt, prompting
from sandboxes.acp.masking import masked
from sandboxes.acp.state import State
from sandboxes.acp.turn import TurnMachine, TurnSpec
from sandboxes.agents import AGENTS
from sandboxes.masking import Mask
from tests.sandboxes.test_turn import ASKS, CALL, fail, hear, prompted, respond, says, update

# As the first release stored it, in mid-turn.
RELEASED = {
    **{"session": "s", "has_context": True, "process": "opencode-old", "fingerprint": "keys"},
    "turn": {"name": "one", "step": "prompt", "heard": True, "said": "So far."},
}


def piece(message, text, kind="agent_message_chunk"):
    return update(kind, messageId=message, content={"text": text})


def turn_of(prompt, agent="codex", state=None, name="one"):
    order = TurnSpec(name, prompt, "auto", "", "keys", {"mode": "auto"})
    return TurnMachine(State.load(state or {}), AGENTS[agent], "/work", order)


def sent(prompt, **options):
    turn = turn_of(prompt, **options)
    while turn.progress.step != "prompt":
        respond(turn, sessionId="s")
    return turn


def prompts(turn):
    asked = [each for each in turn.outbox if each.get("method") == "session/prompt"]
    return [each["params"]["prompt"][0]["text"] for each in asked]


def test_messages_stay_apart_unless_a_tool_call_parts_them():
    thought = piece("t", "Hm", "agent_thought_chunk")
    messages = piece("a", "On"), piece("a", "e"), thought, piece("b", "Two"), CALL, piece("c", "3")
    assert hear(prompted(), *messages).of("agent_text") == [
        {"text": "One"},
        {"text": "\n\nTwo", "begins": True},
        {"text": "3"},
    ]


def test_a_restart_after_a_retry_is_another_message_even_under_the_same_id():
    retry = {"method": "_foundry/stderr", "params": {"line": "error.error=overloaded"}}
    heard = hear(prompted(agent="opencode"), piece("a", "The ca"), retry, piece("a", "The cause"))
    assert heard.text == "The ca\n\nThe cause"


def test_an_end_that_might_begin_a_secret_stays_with_its_own_message():
    heard = hear(turn := prompted(), piece("a", "Use hun"), piece("b", "Next."))
    *first, second = masked(heard, Mask(["hunter2hunter2"]), turn.progress)
    assert "".join(each.data["text"] for each in first) == "Use hun"
    assert second.data == {"text": "\n\nNext.", "begins": True}


@pytest.mark.parametrize(
    ("messages", "is_empty"), [([], True), ([says(" \n")], True), ([CALL], False)]
)
def test_an_empty_turn_says_so(messages, is_empty):
    hear(turn := prompted(), *messages)
    respond(turn, stopReason="end_turn")
    assert ("without an answer" in hear(turn).joined("notice")) == is_empty


def test_an_agent_that_keeps_trying_to_edit_ends_without_a_plan():
    turn = prompted(agent="codex", mode="plan")
    while not turn.ended:
        hear(turn, says("I will edit it."), ASKS)
        respond(turn, stopReason="cancelled")
    heard = hear(turn)
    assert prompts(turn) == [prompting.ONLY_PLAN.text] * 2
    assert (heard.of("no_plan"), heard.joined("notice")) == ([{}], prompting.NO_PLAN)


def test_notes_are_untold_if_the_model_never_took_them_up():
    prompt = Prompt("Hello\n\nNote", typed="Hello", has_notes=True)
    (stopped := turn_of(prompt)).stop()
    stopped.take_exit()
    refused = sent(prompt, agent="claude")
    refused.receive(says("API Error: 400 No"))
    refused.receive({"id": refused.request_id, "error": {"message": "400"}})
    cut_off = sent(prompt)
    cut_off.receive(says("Noted."))
    cut_off.take_exit()
    assert [bool(hear(each).of("untold")) for each in (stopped, refused, cut_off)] == [1, 1, 0]


@pytest.mark.parametrize("text", ["/compact", "Fix it"])
def test_a_prompt_is_sent_again_whole_if_only_compacting_had_begun(text):
    codex = sent(Prompt(text))
    codex.receive(update("tool_call", toolCallId="c", title="Compact", kind="think"))
    fail(codex, "429")
    assert prompts(codex) == [text, text]


def test_a_model_that_the_agent_switched_to_is_set_back():
    turn = prompted()
    turn.state.current_model = "opus"
    options = [{"id": "model", "currentValue": "haiku", "options": []}]
    turn.receive(update("config_option_update", configOptions=options))
    respond(turn)
    order = TurnSpec("two", Prompt("Hello"), "ask", "", "keys", {"model": "opus"})
    assert (
        TurnMachine(turn.state, turn.agent, "/work", order).outbox[0]["params"]["value"] == "opus"
    )


def test_a_request_that_the_agent_cancels_is_withdrawn():
    cancels = {"method": "$/cancel_request", "params": {"requestId": 0}}
    heard = hear(turn := prompted(), ASKS, cancels)
    assert heard.of("withdrawn") == [{"request": heard.of("permission")[0]["request"]}]
    assert [(each["id"], each["error"]["code"]) for each in turn.outbox] == [(0, -32800)]


def test_a_released_state_goes_on_and_learns_the_commands_before_it_needs_them():
    turn = turn_of(Prompt("Hi", has_notes=True), agent="opencode", state=RELEASED)
    respond(turn, stopReason="end_turn")
    assert [each.kind for each in hear(turn)] == ["usage", "end"]
    follow_ups = [turn_of(Prompt(text), "opencode", turn.state.dump(), "two") for text in "a/"]
    assert [each.progress.step for each in follow_ups] == ["configure", "initialize"]


@pytest.mark.parametrize("agent", ["claude", "opencode"])
@pytest.mark.parametrize("state", [{}, {"session": "s", "has_context": True, "commands": ["old"]}])
def test_a_command_waits_for_a_list_that_comes_after_the_session_has_opened(agent, state):
    prompt = Prompt("/deploy now\n\nNote", typed="/deploy now", has_notes=True)
    turn = turn_of(prompt, agent, state)
    respond(turn)
    respond(turn, sessionId="s")
    assert len(turn.outbox) == 2

    turn = turn_of(prompt, agent, turn.state.dump())  # another worker takes over
    assert turn.outbox == []
    turn.receive(update("available_commands_update", availableCommands=[{"name": "deploy"}]))
    assert [each["method"] for each in turn.outbox] == ["session/set_config_option"]
    respond(turn)
    assert prompts(turn) == ["/deploy now"]
