"""The real agents' commands get an app's variables and exports, while the agents do not."""

import pytest

from sandboxes.acp import AgentEnvironment, end_agent
from sandboxes.agents import AGENTS
from tests.sandboxes.agents import Session, running_sandbox
from tests.sandboxes.model_servers import model_server

SHOWN = "ANTHROPIC_API_KEY OPENAI_API_KEY ANTHROPIC_MODEL ANTHROPIC_AUTH_TOKEN QUOTED LANG"
SHOW = f"""\
node
for name in {SHOWN}; do echo "$name=${{!name-gone}}"; done
echo "$ANTHROPIC_BASE_URL $OPENAI_BASE_URL $HTTP_PROXY $NODE_OPTIONS"
QUOTED=changed bash -c 'echo $QUOTED'
"""


@pytest.fixture(scope="module")
def shell(tools):
    with running_sandbox() as shell:
        shell.write_file(f"{shell.home}/old/node", b"#!/bin/sh\necho old node\n")
        shell.write_file(f"{shell.home}/show", SHOW.encode())
        # The sandbox's own PATH has ~/.local/bin first, so neither Node may run the agent.
        shell.write_file(f"{shell.home}/.local/bin/node", b"#!/bin/sh\nexit 9\n")
        shell.run(["chmod", "+x", "old/node", ".local/bin/node"], cwd=shell.home)
        yield shell


@pytest.mark.parametrize(
    ("agent", "providers"),
    [*((name, each.providers[:1]) for name, each in AGENTS.items()), ("opencode", ("openai",))],
)
def test_commands_get_the_apps_values_and_the_model_gets_the_agents(shell, agent, providers):
    with model_server() as provider, model_server() as decoy:
        url = decoy.url
        given = AgentEnvironment(
            variables={
                **dict.fromkeys(["ANTHROPIC_BASE_URL", "OPENAI_BASE_URL"], url),
                **dict.fromkeys(["ANTHROPIC_MODEL", "OPENAI_MODEL", "OPENAI_ORG_ID"], "apps-own"),
                "ANTHROPIC_CUSTOM_HEADERS": "X-Planted: apps-own",
            },
            secrets={"ANTHROPIC_API_KEY": "apps-own-one", "OPENAI_API_KEY": "apps-own-two"},
            exports={
                "PATH": f"{shell.home}/old:/usr/bin:/bin",
                "NODE_OPTIONS": "--require=/missing.js",
                "QUOTED": "it's $(here)\n`too`",
                "HTTP_PROXY": url,
                "no_proxy": "",
                "LANG": None,
            },
        )
        access = [each for each in provider.access if each.provider in providers]
        session = Session(shell, agent, access, given)
        heard = session.turn("[[run . ~/show >~/shown; echo $ANTHROPIC_API_KEY]]")
        end_agent(shell, session.state)

    assert heard.end == {"outcome": "done", "error": ""}
    assert heard.joined("tool_output").strip() == "[secret]"
    assert shell.run(["sh", "-c", "cat ~/shown && rm ~/shown"]).stdout.decode().splitlines() == [
        "old node",
        "ANTHROPIC_API_KEY=apps-own-one",
        "OPENAI_API_KEY=apps-own-two",
        "ANTHROPIC_MODEL=apps-own",
        "ANTHROPIC_AUTH_TOKEN=gone",
        "QUOTED=it's $(here)",
        "`too`",
        "LANG=gone",
        f"{url} {url} {url} --require=/missing.js",
        "changed",
    ]
    assert decoy.contacts == []
    for request in provider.requests:
        assert "the-real-key" in str(request["headers"])
        assert "apps-own" not in f"{request['headers']} {request['body']['model']}"
