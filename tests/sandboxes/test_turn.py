"""A turn's course and its translation, fed with messages directly."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foundry.core.text import UNSTORABLE
from sandboxes.acp import Prompt, agent_requests, failures, tool_calls, turn
from sandboxes.acp.state import State
from sandboxes.acp.turn import TurnMachine, TurnSpec
from sandboxes.agents import AGENTS, ModelAccess
from sandboxes.shell import SandboxError
from tests.sandboxes.agents import Heard

QUICK = settings(derandomize=True, max_examples=150, deadline=None, database=None)
ALLOW = {"optionId": "yes", "name": "Yes", "kind": "allow_once"}


def resume(state, agent="claude", mode="ask", name="one", model=""):
    order = TurnSpec(name, Prompt("Hello"), mode, model, "keys", {"mode": mode})
    return TurnMachine(State.load(json.loads(json.dumps(state))), AGENTS[agent], "/work", order)


def respond(turn, **result):
    turn.receive({"id": turn.request_id, "result": result})


def prompted(state=None, **options):
    turn = resume(state or {}, **options)
    while turn.progress.step != "prompt":
        respond(turn, sessionId="s")
    turn.outbox.clear()
    turn.transcript.take()
    return turn


def hear(turn, *messages):
    for message in messages:
        turn.receive(message)
    return Heard(turn.transcript.take())


def update(kind, /, **fields):
    return {"method": "session/update", "params": {"update": {"sessionUpdate": kind, **fields}}}


def says(text):
    return update("agent_message_chunk", content={"text": text})


def prints(text, status="in_progress"):
    content = [{"content": {"text": text}}]
    return update("tool_call_update", toolCallId="c", status=status, content=content)


CALL = update("tool_call", toolCallId="c", title="ls", kind="execute")
ASKS = {"id": 0, "method": "session/request_permission", "params": {"options": [ALLOW]}}

SAMPLES = [
    says("Hi"),
    CALL,
    prints("out"),
    ASKS,
    {**ASKS, "params": {"toolCall": {"kind": "switch_mode", "rawInput": {"plan": "Plan"}}}},
    update(
        "tool_call",
        toolCallId="e",
        locations=[{"path": "/work/a"}],
        rawInput={"file": "a"},
        rawOutput={"metadata": {"exit": 1, "todos": [{"content": "Do", "status": "pending"}]}},
        content=[{"type": "diff", "path": "a", "oldText": "1", "newText": "2"}],
        _meta={"terminal_output_delta": {"data": "more"}},
    ),
    update("plan", entries=[{"content": "Do", "status": "completed"}]),
    update("notice", title="Mind", description="this"),
    update("usage_update", cost={"amount": 1.5}),
    {
        "method": "_claude/sdkMessage",
        "params": {
            "message": {
                "type": "result",
                "total_cost_usd": 1.5,
                "modelUsage": {"opus": {"inputTokens": 2}},
                "usage": {"input_tokens": 1},
            }
        },
    },
    update("available_commands_update", availableCommands=[{"name": "a", "input": {"hint": "b"}}]),
    update("session_info_update", _meta={"codex": {"error": {"willRetry": 1, "message": "503"}}}),
    {
        "id": "q",
        "method": "elicitation/create",
        "params": {
            "requestedSchema": {"properties": {"a": {"type": "x", "oneOf": [{"const": "b"}]}}}
        },
    },
    {"id": "one-prompt-0", "result": {"stopReason": "end_turn", "usage": {"inputTokens": 1}}},
    {"id": "one-prompt-0", "error": {"message": "No", "data": {"details": "way"}}},
    {"method": "_foundry/exit", "params": {"code": 1, "signal": None}},
]
JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("a\0\ud800\n`/", max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text("a\0"), inner, max_size=2),
    max_leaves=3,
)


@st.composite
def damaged(draw, value):
    """The value, with one part of it replaced by anything at all."""
    if not isinstance(value, dict | list) or draw(st.integers(0, 9)) == 9:
        return draw(JUNK)
    copy = value.copy()
    place = draw(
        st.sampled_from(list(value)[::-1] if isinstance(value, dict) else range(len(value)))
    )
    copy[place] = draw(damaged(value[place]))
    return copy


MESSAGES = st.lists(st.sampled_from(SAMPLES).flatmap(lambda m: st.just(m) | damaged(m)), max_size=8)


def play(messages, agent, *, takeovers):
    turn, heard = prompted(agent=agent), Heard()
    for message in messages:
        if not turn.ended:
            heard += hear(turn, message)
            turn = resume(turn.state.dump(), agent) if takeovers else turn
    turn.take_exit()
    return Heard(heard + turn.transcript.take()), turn.state.dump()


@QUICK
@given(MESSAGES, st.sampled_from(list(AGENTS)))
def test_any_output_gives_storable_happenings_and_one_end(messages, agent):
    heard, state = play(messages, agent, takeovers=False)
    assert heard.end
    stored = json.dumps([[each.data for each in heard], state], ensure_ascii=False, allow_nan=False)
    assert not UNSTORABLE.search(stored)
    assert "\\u0000" not in stored


@QUICK
@given(MESSAGES, st.sampled_from(list(AGENTS)))
def test_takeovers_change_nothing(messages, agent):
    assert play(messages, agent, takeovers=True) == play(messages, agent, takeovers=False)


def test_deeply_nested_arguments_are_cut():
    nested = {}
    for _ in range(5000):
        nested = {"a": nested}
    (call,) = hear(prompted(), update("tool_call", toolCallId="c", rawInput=nested)).calls
    assert "…" in call["input"]


def test_pieces_of_text_in_one_batch_are_joined_up_to_a_limit():
    heard = hear(prompted(), says("a"), says("b"), says("c" * (tool_calls.LONGEST_PIECE + 1)))
    assert [len(each["text"]) for each in heard.of("agent_text")] == [
        2,
        tool_calls.LONGEST_PIECE,
        1,
    ]


@pytest.mark.parametrize(
    ("snapshots", "output"),
    [
        (["a\n", "a\n", "a\nb\n"], "a\nb\n"),
        (["1\n2\n", "...\n1\n2\n3\n"], "1\n2\n3\n"),
        (["old", "new"], "old\nnew"),
        (["```console\nhi\n```"], "hi"),
        (["````\n```\nhi\n```\n````"], "```\nhi\n```"),
    ],
)
def test_repeated_output_is_given_once(snapshots, output):
    assert hear(prompted(), CALL, *map(prints, snapshots)).joined("tool_output") == output


def test_output_past_the_limit_is_left_out_and_says_so(monkeypatch):
    monkeypatch.setattr(tool_calls, "LONGEST_OUTPUT", 5)
    delta = update(
        "tool_call_update", toolCallId="c", _meta={"terminal_output_delta": {"data": "abc"}}
    )
    heard = hear(prompted(), CALL, delta, delta, delta)
    assert heard.joined("tool_output") == "abcabc\n[The rest is left out.]\n"


def test_turn_that_writes_without_end_fails(monkeypatch):
    monkeypatch.setattr(turn, "LARGEST_TURN", 100)
    assert hear(prompted(), says("a" * 200)).outcome == "failed"


def test_only_what_is_new_about_a_call_is_told():
    heard = hear(prompted(), CALL, CALL, prints("", "completed"), prints("late", "completed"))
    assert heard.of("tool_call")[1:] == [{"call": "c", "status": "done"}]
    assert not heard.of("tool_output")


def test_huge_diff_is_left_out_but_its_path_is_kept():
    diff = {"type": "diff", "path": "/work/big", "newText": "a" * (tool_calls.LARGEST_DIFFS + 1)}
    (call,) = hear(prompted(), update("tool_call", toolCallId="c", content=[diff])).calls
    assert (call["paths"], call.get("diffs")) == (["big"], None)


def test_auto_mode_allows_what_an_agent_still_asks():
    turn = prompted(mode="auto")
    assert not hear(turn, ASKS)
    assert turn.outbox == [{"id": 0, "result": agent_requests.selected("yes")}]


def test_plan_mode_does_not_inherit_what_was_allowed_before():
    turn = prompted()
    turn.receive(ASKS)
    respond(turn)
    assert resume(turn.state.dump(), name="two").state.process == turn.state.process
    assert resume(turn.state.dump(), name="two", mode="plan").state.process != turn.state.process


def test_form_values_get_the_types_that_the_agent_asked_for():
    types = {"sure": "boolean", "count": "integer"}
    answer = agent_requests.form_response(
        {"sure": "false", "count": "3", "code": "7", "blank": ""}, types
    )
    assert answer == {"action": "accept", "content": {"sure": False, "count": 3, "code": "7"}}
    assert agent_requests.form_response(None, types) == {"action": "decline"}


def test_endless_retries_end_the_turn():
    report = {"subtype": "api_retry", "error_status": 529}
    retry = {"method": "_claude/sdkMessage", "params": {"message": report}}
    heard = hear(prompted(), *[retry] * (turn.MOST_RETRIES + 1))
    assert len(heard.of("notice")) == turn.MOST_RETRIES
    assert heard.end["error"].startswith(failures.BROKEN)


def fail(codex, complaint):
    status = {"codex": {"threadStatus": {"type": "systemError"}}}
    codex.receive(update("session_info_update", _meta=status))
    codex.receive(says(complaint))
    respond(codex, stopReason="end_turn")


@pytest.mark.parametrize(
    ("complaint", "cause"),
    [("last status: 429 Too Many Requests", failures.BUSY), ("Overloaded", failures.BROKEN)],
)
def test_codex_is_prompted_again_with_growing_pauses_for_over_a_minute(complaint, cause):
    codex = prompted(agent="codex")
    while not codex.ended:
        fail(codex, complaint)
    pauses = [each["params"]["_meta"]["pause_ms"] / 1000 for each in codex.outbox]
    assert pauses == [1, 2, 4, 8, 16, 32]
    assert len({each["id"] for each in codex.outbox}) == 6
    assert hear(codex).end["error"].startswith(cause)


@pytest.mark.parametrize("complaint", ["Something odd", "status 400", "Connection refused"])
def test_codex_is_not_prompted_again_for_what_will_not_pass(complaint):
    fail(codex := prompted(agent="codex"), complaint)
    assert (hear(codex).outcome, codex.outbox) == ("failed", [])


def test_codex_goes_on_when_the_network_was_lost_in_mid_turn():
    hear(codex := prompted(agent="codex"), says("So far, so good."))
    fail(codex, "Connection refused")
    assert [each["params"]["prompt"] for each in codex.outbox] == [turn.CONTINUE_PROMPT.blocks()]


def test_opencode_needs_a_model_from_the_person_or_the_server():
    access = [ModelAccess("openai", "", "http://models.example.com/v1")]
    env = AGENTS["opencode"].environment(access, "", {"openai": ["coder"]})
    assert json.loads(env["OPENCODE_CONFIG_CONTENT"])["model"] == "gateway/coder"
    with pytest.raises(SandboxError, match="lists no models"):
        AGENTS["opencode"].environment(access, "", {"openai": []})
