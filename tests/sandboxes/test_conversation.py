"""The three real agents behave alike. They share one sandbox, as the sessions of a task do."""

import base64
import json
import random
import struct
import zlib
from dataclasses import replace
from uuid import uuid4

import pytest

from sandboxes.acp import Attachment, end_agent
from sandboxes.agents import AGENTS
from tests.sandboxes.agents import (
    Heard,
    Session,
    agent_processes,
    cancelling,
    choosing,
    exists,
    running_sandbox,
)
from tests.support.waiting import until

DONE = {"outcome": "done", "error": ""}
OPTIONS = [{"label": "Red", "description": "Warm"}, {"label": "Blue", "description": "Cool"}]
QUESTION = {"question": "Which colour?", "header": "Colour", "options": OPTIONS}


def tool(name, /, **arguments):
    return f"[[tool {name} {json.dumps(arguments)}]]"


@pytest.fixture(scope="module")
def shell(tools):
    with running_sandbox() as shell:
        shell.write_file(f"{shell.workspace}/CLAUDE.md", b"Indent with three spaces.\n")
        yield shell


@pytest.fixture(scope="module", params=AGENTS)
def session(request, shell, model):
    session = Session(shell, request.param, model.access)
    session.first = session.turn(f"[[think Hmm.]] [[say Hello from {session.agent}.]]")
    yield session
    end_agent(shell, session.state)


@pytest.fixture
def name():
    return f"{uuid4().hex}.txt"


def test_first_turn_gives_thinking_text_models_and_usage(session):
    heard = session.first
    assert heard.end == DONE
    assert heard.of("ready") == [{}]
    assert heard.joined("thinking") == "Hmm."
    assert heard.text == f"Hello from {session.agent}."
    (offer,) = heard.of("offer")
    assert offer["model"] in [model["id"] for model in offer["models"]]
    assert heard.of("commands")[-1]["items"]
    assert heard.of("usage")[0]["input_tokens"] > 1000
    assert "scripted-key" not in json.dumps(session.state)


def test_claude_md_reaches_the_model_in_the_first_turn(session, model):
    requests = model.requests(f"Hello from {session.agent}.")
    assert "Indent with three spaces." in str(next(r for r in requests if r["body"].get("tools")))


def test_follow_up_reuses_the_process_and_its_context(session):
    session.turn("[[say Ready.]]")
    process = session.state["process"]
    assert f"((say Hello from {session.agent}.))" in session.turn("[[recall]]").text
    assert session.state["process"] == process


def test_auto_mode_edits_and_runs_without_asking(session, shell, name):
    heard = session.turn(f"[[write {name} hi]] [[run rev {name}; exit 3]] [[say Done.]]")
    edit, command = heard.calls
    assert (edit["tool"], edit["paths"], edit["status"]) == ("edit", [name], "done")
    assert (command["tool"], command["status"]) == ("execute", "failed")
    assert command["input"] == f"rev {name}; exit 3"
    output = [each["text"] for each in heard.of("tool_output") if each["call"] == command["call"]]
    assert "".join(output).split().count("ih") == 1
    assert "```" not in "".join(output)
    assert not heard.of("permission")


def test_hostile_text_arrives_storable(session):
    heard = session.turn(r"[[escaped a\u0000b\u001b[31m<script>\u2028é]]")
    assert heard.text == "a\ufffdb\x1b[31m<script>\u2028é"


@pytest.mark.parametrize("session", ["claude", "opencode"], indirect=True)
def test_a_character_that_is_cut_in_two_arrives_whole(session):
    heard = session.turn(r"[[escaped a\ud83d]] [[escaped \ude80b\ud83d]]")
    assert heard.text == "a🚀b\ufffd"


def test_key_is_hidden_in_output(session):
    heard = session.turn("[[run echo scripted''-key]]")
    assert heard.joined("tool_output").strip() == "[key]"


def test_todo_list_becomes_a_plan(session):
    todo = {"content": "Test", "status": "pending", "priority": "high"}
    script = {
        "claude": tool("TaskCreate", subject="Test", description="All of it"),
        "codex": tool("update_plan", plan=[{"step": "Test", "status": "pending"}]),
        "opencode": tool("todowrite", todos=[todo]),
    }
    plans = session.turn(script[session.agent]).of("plan")
    assert plans[-1] == {"items": [{"text": "Test", "status": "pending"}]}


def test_plan_mode_changes_nothing_and_ends_with_the_plan(session, shell, name):
    for script in (f"[[write {name} hi]]", f"[[run touch {name}]]"):
        heard = session.turn(script, mode="plan")
        assert heard.end == DONE
        assert not heard.of("permission")
        assert not exists(shell, name)
    script = {
        "claude": tool("ExitPlanMode", plan="1. Test"),
        "codex": r"[[escaped <proposed_plan>\n1. Test\n</proposed_plan>]]",
        "opencode": "[[say 1. Test]]",
    }
    heard = session.turn(script[session.agent], mode="plan")
    assert (heard.text.strip(), heard.calls, heard.end) == ("1. Test", [], DONE)


def test_ask_mode_can_run_a_command_that_only_reads(session):
    heard = session.turn("[[run cat CLAUDE.md]]", mode="ask", on=choosing("allow_once"))
    assert "Indent with three spaces." in heard.joined("tool_output")


def test_denied_edit_is_not_made(session, shell, name):
    heard = session.turn(f"[[write {name} hi]]", mode="ask", on=choosing("reject_once"))
    assert heard.of("permission")[0]["diffs"] == [{"path": name, "old": "", "new": "hi\n"}]
    assert heard.calls[0]["status"] == "failed"
    assert heard.end == DONE
    assert not exists(shell, name)


def test_permission_is_asked_once_and_answered_after_a_takeover(session, shell, name):
    turn = {"text": f"[[write {name} hi]] [[say Done.]]", "mode": "ask", "turn_id": name}
    (permission,) = session.turn(**turn, leave=lambda heard: heard.of("permission")).of(
        "permission"
    )
    assert not exists(shell, name)
    for _ in range(2):
        session.do(
            lambda conversation: choosing("allow_once")["permission"](conversation, permission)
        )
    rest = session.turn(**turn)
    assert (rest.of("permission"), rest.text, rest.end) == ([], "Done.", DONE)
    assert exists(shell, name)


@pytest.mark.parametrize("session", ["claude", "codex"], indirect=True)
def test_answer_to_a_question_reaches_the_model(session, model, name):
    script = {
        "claude": tool("AskUserQuestion", questions=[{**QUESTION, "multiSelect": False}]),
        "codex": tool("request_user_input", questions=[{**QUESTION, "id": "colour"}]),
    }

    async def reply(conversation, question):
        choice, note = question["fields"]
        assert choice["choices"][1] == {"value": "Blue", "label": "Blue", "description": "Cool"}
        await conversation.reply(question["request"], {choice["name"]: "Blue", note["name"]: name})

    assert session.turn(script[session.agent], on={"question": reply}).end == DONE
    assert model.requests(name)


def test_takeover_after_more_events_than_the_daemon_keeps_loses_nothing(
    session, shell, model, name
):
    script = f"[[stream 1500 1.5]] [[run echo once >>{name}]] [[say End.]]"
    before = session.turn(script, turn_id=name, leave=lambda heard: heard.of("ready"))
    until(lambda: exists(shell, name))
    cursor = session.state["cursor"]
    heard = Heard(before + session.turn(script, turn_id=name))
    assert session.state["cursor"] - cursor > 1024
    assert heard.text == "".join(f"w{index} " for index in range(1500)) + "End."
    assert (heard.of("ready"), heard.end) == ([{}], DONE)
    assert session.turn(script, turn_id=name) == []


def test_turn_replayed_from_its_first_state_is_not_sent_again(session, shell, name):
    script = f"[[run echo once >>{name}]] [[say End.]]"
    session.turn(script, turn_id=name, leave=lambda heard: True)
    first_state = session.state
    original = session.turn(script, turn_id=name)
    session.state = first_state
    replayed = session.turn(script, turn_id=name)
    assert (replayed.text, replayed.calls, replayed.end) == ("End.", original.calls, DONE)
    assert shell.run(["cat", name]).stdout == b"once\n"


def test_cancel_while_streaming_keeps_the_process(session):
    heard = session.turn("[[stream 600 60]]", on=cancelling("agent_text"))
    process = session.state["process"]
    assert heard.end == {"outcome": "cancelled", "error": ""}
    assert session.turn("[[say Again.]]").text == "Again."
    assert session.state["process"] == process


def test_refusal_is_an_error_and_not_an_answer(session):
    heard = session.turn("[[fail 400]]")
    assert heard.outcome == "failed"
    assert heard.end["error"].startswith("The model provider refused the request.")
    assert "scripted failure 400" in heard.end["error"]
    assert (heard.text, heard.of("notice")) == ("", [])


def test_rate_limit_shows_that_the_turn_waits(session):
    heard = session.turn("[[fail 429]]", on=cancelling("notice"))
    assert heard.joined("notice") == "The model provider is limiting requests. Trying again (1)…"
    assert heard.outcome == "cancelled"


@pytest.mark.parametrize(("status", "words"), [(429, "limiting requests"), (529, "overloaded")])
def test_turn_resumes_by_itself_once_the_provider_answers(session, status, words):
    heard = session.turn(f"{uuid4()} [[fail {status} 1]] [[say Through.]]")
    assert (heard.text, heard.end) == ("Through.", DONE)
    assert words in heard.joined("notice")


def test_killed_agent_interrupts_its_turn_and_the_next_resumes(session, shell):
    async def kill(conversation, ready):
        shell.run(["kill", "-KILL", *agent_processes(shell, session.state)])

    assert session.turn("[[stream 600 60]]", on={"ready": kill}).outcome == "interrupted"
    heard = session.turn("[[recall]]")
    assert f"Hello from {session.agent}." in heard.text
    assert (heard.of("notice"), heard.end) == ([], DONE)


def noisy_png(side):
    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    noise = random.Random(0)
    rows = b"".join(b"\0" + noise.randbytes(3 * side) for _ in range(side))
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")


def test_image_is_shown_to_the_model_and_another_file_is_named(session, shell, model, name):
    image = Attachment(f"{shell.scratch}/a b.png", "a b.png", "image/png")
    notes = Attachment(f"{shell.scratch}/{name}", name, "text/plain")
    shell.write_file(image.path, noisy_png(16))
    shell.write_file(notes.path, b"Notes")
    assert session.turn("Look.", files=[image, notes]).end == DONE
    assert base64.b64encode(noisy_png(16)).decode() in str(model.requests(notes.path))


def test_cancel_ends_a_stubborn_command(session, shell, name):
    async def cancel(conversation, call):
        if call.get("input"):
            until(lambda: exists(shell, name))
            await conversation.cancel()
            await conversation.cancel()

    script = f"[[run trap '' TERM INT HUP; setsid sleep 987 & touch {name}; sleep 987]]"
    heard = session.turn(script, on={"tool_call": cancel})
    assert heard.outcome == "cancelled"
    until(lambda: not agent_processes(shell, session.state))
    assert b"sleep 987" not in shell.run(["ps", "-eo", "args"]).stdout


def test_wrong_key_is_named_as_the_cause(session, model):
    session.access = model.access_with("wrong-key")
    heard = session.turn("[[say Hello.]]")
    session.access = model.access
    assert heard.outcome == "failed"
    assert heard.end["error"].startswith("The model provider did not accept the API key.")
    assert "wrong-key" not in str(heard)


@pytest.mark.parametrize("agent", AGENTS)
def test_agents_md_reaches_a_named_model_on_a_server_without_a_key(agent, tools, model, name):
    access = [replace(each, key="") for each in model.access]
    with running_sandbox() as shell:
        shell.write_file(f"{shell.workspace}/AGENTS.md", b"Indent with five spaces.\n")
        session = Session(shell, agent, access)
        assert session.turn(f"[[say {name}]]", model="acme/coder:7b").text == name
    request = next(each for each in model.requests(name) if each["body"].get("tools"))
    assert request["body"]["model"] == "acme/coder:7b"
    assert "Indent with five spaces." in str(request)
