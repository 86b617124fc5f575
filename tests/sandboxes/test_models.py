"""Models' names and limits, base URLs, and a provider that is busy."""

import json
import re
import subprocess

import pytest

from sandboxes import tools as pinned
from sandboxes.acp import end_agent, failures, process
from sandboxes.agents import AGENTS, ModelAccess
from tests.sandboxes.agents import Session, running_sandbox
from tests.sandboxes.model_servers import model_server

DONE = {"outcome": "done", "error": ""}


@pytest.fixture(scope="module")
def shell(tools):
    with running_sandbox() as shell:
        yield shell


@pytest.fixture
def start(shell):
    sessions = []

    def start(agent, access):
        sessions.append(Session(shell, agent, access))
        return sessions[-1]

    yield start
    for session in sessions:
        end_agent(shell, session.state)


@pytest.mark.parametrize("agent", AGENTS.values(), ids=AGENTS)
@pytest.mark.parametrize("model", ["", "some-model"])
def test_providers_own_url_is_the_same_as_none(agent, model):
    urls = {"anthropic": "https://api.anthropic.com", "openai": "https://api.openai.com/v1"}
    typed = [ModelAccess(provider, "key", urls[provider]) for provider in agent.providers]
    blank = [ModelAccess(provider, "key") for provider in agent.providers]
    assert agent.environment(typed, model, {}) == agent.environment(blank, model, {})
    assert agent.settings(typed, "auto", model) == agent.settings(blank, "auto", model)


def test_regional_url_is_used_and_is_no_gateway():
    access = [ModelAccess("openai", "key", "https://eu.api.openai.com/v1")]
    config = json.loads(AGENTS["codex"].environment(access, "", {})["CODEX_CONFIG"])
    assert config["model_providers"]["foundry"]["base_url"] == access[0].base_url
    assert "model" not in config
    assert AGENTS["opencode"].settings(access, "auto", "gateway/o3")["model"] == "openai/o3"
    assert ModelAccess("openai", "key", "https://api.openai.com.example.com/v1").is_third_party


def test_catalog_is_what_opencode_itself_lists(tmp_path):
    pinned.install("opencode")
    program = pinned.folder("opencode") / AGENTS["opencode"].program
    script = tmp_path / "catalog.js"
    script.write_text(process.LAUNCHER["catalog.js"])
    catalog = json.loads(subprocess.check_output([pinned.NODE / "bin/node", script, program]))
    ours = {(provider, each.pop("id")): each for provider in catalog for each in catalog[provider]}
    access = [ModelAccess(provider, "key") for provider in catalog]
    env = AGENTS["opencode"].environment(access, "", {}) | {"HOME": str(tmp_path)}
    for name, content in AGENTS["opencode"].home_files("").items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    with (tmp_path / "listed").open("w") as output:
        subprocess.run([program, "models", "--verbose"], env=env, cwd=tmp_path, stdout=output)
    found = re.findall(r"^\{$.*?^\}$", (tmp_path / "listed").read_text(), re.MULTILINE | re.DOTALL)
    theirs = {(each["providerID"], each["id"]): each["limit"] for each in map(json.loads, found)}
    assert len(theirs) > 50
    assert {name: ours.get(name) for name in theirs} == theirs


def test_opencode_behind_a_gateway_keeps_to_each_models_limits(start, shell):
    models = [
        {"id": "openai/gpt-4o"},
        {"id": "gpt-5.5"},
        {"id": "tuned"},
        {"id": "served", "meta": {"n_ctx": 100_000}},
        {"id": "small", "max_model_len": 32_000},
    ]
    tuned = {"tuned": {"limit": {"context": 500_000, "output": 777}}}
    config = json.dumps({"provider": {"gateway": {"models": tuned}}})
    shell.write_file(f"{shell.workspace}/opencode.json", config.encode())
    with model_server(models) as server:
        session = start("opencode", server.access[1:])
        assert session.turn("Hello.").end == DONE
        shell.run(["rm", "opencode.json"])
        assert server.last["body"]["max_tokens"] == 16_384

        assert session.turn("[[run echo hi]]", model="gateway/gpt-5.5").end == DONE
        assert server.last["path"] == "/v1/responses"
        assert "max_tokens" not in server.last["body"]

        session.turn("Hello.", model="gateway/served")
        assert server.last["body"]["max_tokens"] == 25_000

        session.turn("Hello.", model="gateway/tuned")
        assert server.last["body"]["max_tokens"] == 777
        assert all(each["body"].get("tools") for each in server.requests)

        # The conversation is past this one's limit, so OpenCode asks for a summary, without tools.
        assert session.turn("Words. " * 12_000, model="gateway/small").end == DONE
        assert not all(each["body"].get("tools") for each in server.requests)


def test_gateway_without_the_responses_api_still_serves_opencode(start):
    with model_server([{"id": "gpt-5.5"}], has_responses=False) as server:
        assert start("opencode", server.access[1:]).turn("Hello.").end == DONE
        assert server.last["path"] == "/v1/chat/completions"


@pytest.mark.parametrize("agent", ["codex", "opencode"])
def test_effort_can_follow_the_models_name(start, agent):
    def ask(model):
        assert session.turn("Hello.", model=model).end == DONE
        return server.last["body"]["model"], server.last["body"]["reasoning"]["effort"]

    with model_server() as server:
        session = start(agent, server.access[1:])
        assert ask("gpt-5.5[high]") == ("gpt-5.5", "high")
        assert ask("gpt-5.5 (low)") == ("gpt-5.5", "low")
        if agent == "codex":
            assert ask("gpt-5.5") == ("gpt-5.5", "medium")
            assert ask("own-model[high]") == ("own-model", "high")


def test_model_at_capacity_is_tried_again(start):
    error = {"error": {"code": "server_is_overloaded", "message": "Busy."}}
    with model_server() as server:
        server.errors.append((503, error))
        heard = start("codex", server.access).turn("[[say Through.]]")
    assert (heard.end, heard.text) == (DONE, "Through.")
    assert heard.joined("notice").startswith(failures.BROKEN)


@pytest.mark.parametrize(
    ("complaint", "cause"),
    [
        ("Selected model is at capacity. Please try a different model.", failures.BROKEN),
        ("Policy-restricted capacity is unavailable. Please try again later.", failures.BROKEN),
        ("The selected model is currently overloaded.", failures.BROKEN),
        ("There's an issue with the selected model (x). It may not exist.", failures.UNKNOWN_MODEL),
    ],
)
def test_busy_model_is_told_from_an_unknown_one(complaint, cause):
    assert failures.diagnose(complaint, otherwise="") == cause
