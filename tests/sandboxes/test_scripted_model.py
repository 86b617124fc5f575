import threading

import pytest
import requests

from sandboxes.scripted_model import make_server

TOOLS = [{"name": "Bash", "input_schema": {"properties": {"command": {}}}}]
RESULT = {"role": "user", "content": [{"type": "tool_result"}]}


@pytest.fixture(scope="module")
def ask():
    scripts = {"failing test": "[[run pytest]] [[say Fixed.]]"}
    with make_server(scripts=scripts, fallback="I only follow a script.") as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/v1/messages"

        def ask(prompt, *later, tools=TOOLS):
            messages = [{"role": "user", "content": prompt}, *later]
            return requests.post(url, json={"messages": messages, "tools": tools}).json()

        yield ask
        server.shutdown()


def test_plain_prompt_follows_the_script_of_its_phrase(ask):
    assert ask("Fix the Failing Test.")["content"][0]["input"] == {"command": "pytest"}
    assert ask("Fix the Failing Test.", RESULT)["content"][0]["text"] == "Fixed."


def test_other_prompts_get_the_fallback(ask):
    assert ask("Write a poem.")["content"][0]["text"] == "I only follow a script."


def test_request_without_tools_runs_no_script(ask):
    assert ask("Give a title to: [[run ls]]", tools=[])["content"][0]["text"] == "OK."


def test_escapes_are_decoded(ask):
    assert ask(r"[[escaped \u0000\ud800\n]]")["content"][0]["text"] == "\0\ud800\n"


def test_tool_that_is_not_offered_is_refused_by_name(ask):
    assert "no tool Read among ['Bash']" in ask("[[tool Read {}]]")["error"]["message"]


def test_a_failure_can_pass(ask):
    answers = [ask("[[fail 429 2]] [[say Through.]]")["type"] for _ in range(3)]
    assert answers == ["error", "error", "message"]
