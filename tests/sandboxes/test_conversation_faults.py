"""What happens when the sandbox, the process or the provider fails."""

import asyncio
import signal
import socket

import pytest

from sandboxes.acp import client, end_agent, process
from sandboxes.actions import start_sandbox, stop_sandbox
from sandboxes.agents import AGENTS, ModelAccess
from sandboxes.daemon import shell_of
from tests.sandboxes.agents import Session, agent_processes, exists
from tests.support.waiting import until


@pytest.fixture
def session(shell, model):
    return Session(shell, "codex", model.access)


def restart(sandbox, session):
    stop_sandbox(sandbox)
    start_sandbox(sandbox)
    session.shell = shell_of(sandbox)


def test_restarted_sandbox_resumes_the_session(any_provider, sandbox, session):
    session.turn("[[say One.]]")
    restart(sandbox, session)
    heard = session.turn("[[recall]]")
    assert (heard.text, heard.outcome) == ("recall: 2 prompts; first: ((say One.))", "done")


def test_turn_cut_by_a_restart_is_read_to_its_end_and_not_run_again(sandbox, session):
    script = "[[say Before.]] [[run echo once >>count; sleep 600]]"
    session.turn(script, turn_id=1, leave=lambda heard: True)
    first_state = session.state
    session.turn(script, turn_id=1, leave=lambda heard: heard.calls)
    until(lambda: exists(session.shell, "count"))
    restart(sandbox, session)
    session.state = first_state
    heard = session.turn(script, turn_id=1)
    assert (heard.text, heard.outcome) == ("Before.", "interrupted")
    assert heard.calls[0]["status"] == "failed"
    assert session.shell.run(["cat", "count"]).stdout == b"once\n"


def test_changed_key_replaces_the_process_and_keeps_the_context(session, shell, model):
    session.turn("[[say One.]]")
    old_state, session.access = session.state, model.access_with("second-key")
    assert session.turn("[[recall]] [[say With the second key.]]").text.startswith("recall: 2")
    assert {each["key"] for each in model.requests("With the second key.")} == {"second-key"}
    assert not agent_processes(shell, old_state)


def test_lost_context_is_announced(session, shell):
    session.turn("[[say One.]]")
    end_agent(shell, session.state)
    assert not agent_processes(shell, session.state)
    shell.run(["rm", "-rf", f"{shell.home}/.codex"])
    heard = session.turn("[[recall]]")
    assert "could not restore the earlier conversation" in heard.joined("notice")
    assert heard.text.startswith("recall: 1 prompts")


@pytest.mark.parametrize("number", [signal.SIGSTOP, signal.SIGKILL])
def test_frozen_or_dead_sandbox_interrupts(number, sandbox, session, signal_daemon, monkeypatch):
    async def strike(conversation, ready):
        monkeypatch.setattr(process, "QUIET_SECONDS", 0.3)
        monkeypatch.setattr(client, "REQUEST_TIMEOUT_SECONDS", 0.3)
        signal_daemon(sandbox, number)

    heard = session.turn("[[stream 600 60]]", on={"ready": strike})
    assert heard.end == {"outcome": "interrupted", "error": "The sandbox does not answer."}


def test_huge_output_keeps_its_end(session):
    output = session.turn("[[run seq 1 1500000]]").joined("tool_output")
    # How much Codex reports, and whether the start is in it, depends on how soon the command ends.
    assert len(output) > 1_000_000
    assert output.endswith("1499999\n1500000\n")


def test_quiet_agent_is_not_taken_for_lost(session, monkeypatch):
    monkeypatch.setattr(process, "QUIET_SECONDS", 0.4)
    assert session.turn("[[run sleep 2]] [[say Awake.]]").text == "Awake."


def test_cancel_ends_an_agent_that_does_not_listen(session, shell):
    async def freeze_and_cancel(conversation, ready):
        shell.run(["kill", "-STOP", *agent_processes(shell, session.state)])
        await conversation.cancel()

    assert session.turn("[[stream 600 60]]", on={"ready": freeze_and_cancel}).outcome == "cancelled"
    assert not agent_processes(shell, session.state)


def test_cancel_before_the_start_sends_no_prompt(session, model):
    async def cancel_first(conversation):
        await conversation.cancel()
        return await session.follow(conversation, "[[say Never sent.]]")

    assert session.do(cancel_first).outcome == "cancelled"
    assert session.turn("[[recall]]").text.startswith("recall: 1 prompts")
    assert not model.requests("Never sent.")


def test_cancel_from_another_task_wakes_a_waiting_turn(session):
    async def cancel_meanwhile(conversation):
        async with asyncio.TaskGroup() as group:
            turn = group.create_task(session.follow(conversation, "[[run touch up; sleep 600]]"))
            await asyncio.to_thread(until, lambda: exists(session.shell, "up"))
            await conversation.cancel()
        await conversation.cancel()
        return turn.result(), await session.follow(conversation, "[[say Next.]]")

    assert [heard.outcome for heard in session.do(cancel_meanwhile)] == ["cancelled", "done"]


def test_agent_that_crashes_at_once_is_reported_without_its_stderr(session, monkeypatch, caplog):
    monkeypatch.setattr(type(AGENTS["codex"]), "environment", lambda *_: {"CODEX_CONFIG": "{"})
    heard = session.turn("Hello.")
    assert heard.end["error"] == "Codex could not start: it exited with code 1."
    assert "SyntaxError" in caplog.text


def test_agent_that_is_not_installed_is_reported(session, monkeypatch):
    monkeypatch.setattr(session.shell, "tool", lambda name: "/nowhere")
    assert session.turn("Hello.").end == {
        "outcome": "failed",
        "error": "Codex could not start: it is not installed in the sandbox.",
    }


def test_missing_key_is_reported(session):
    session.access = [ModelAccess("anthropic", "for another agent")]
    assert session.turn("Hello.").end["error"] == "Codex needs an API key for OpenAI."


def test_unknown_model_is_reported(session):
    error = session.turn("Hello.", model="unknown-9").end["error"]
    assert error.startswith("The model provider does not know this model.")


def test_unreachable_base_url_is_reported(session):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        access = ModelAccess("anthropic", "key", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        heard = Session(session.shell, "claude", [access]).turn("Hello.")
    assert "could not be reached. Check its base URL" in heard.end["error"]
