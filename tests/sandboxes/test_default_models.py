"""Behind the gateway, an agent with a provider's own key is the agent that it is without one.

These agents believe that they talk to Anthropic and OpenAI, so their sandbox has no route out.
"""

import time
from dataclasses import asdict
from unittest.mock import patch
from uuid import uuid4

import pytest

from sandboxes.acp import Conversation, end_agent, prepare_agent
from sandboxes.agents import AGENTS, ModelAccess
from sandboxes.daemon import DaemonShell
from sandboxes.gateway.grants import Grant, Route
from sandboxes.gateway_client import Gateway, gateway_settings
from sandboxes.isolation import network_isolation
from sandboxes.models import Sandbox
from sandboxes.providers import provider_named
from sandboxes.providers.gateways import FORWARDER_PORT
from tasks.core.ledger.prices import cost_of
from tests.sandboxes.agents import Session, exists
from tests.sandboxes.model_servers import model_server

pytestmark = pytest.mark.skipif(not network_isolation().isolated, reason=network_isolation().reason)

TOKEN, VIA = "a-token-for-this-sandbox", f"http://127.0.0.1:{FORWARDER_PORT}"


@pytest.fixture(scope="module")
def provider():
    with model_server() as server:
        yield server


@pytest.fixture(scope="module")
def shell(tools, provider):
    local, name = provider_named("local"), uuid4().hex
    route = Route(f"{provider.url}/v1", {}, may_be_private=True, has_list_prices=True)
    routes = {"anthropic": route, "openai": route}
    grant = Grant(TOKEN, FORWARDER_PORT, is_forwarded=True, routes=routes, turn="1", network="off")
    try:
        with patch("sandboxes.providers.local.provider.installation_id", lambda: "none"):
            shell = DaemonShell(local.start(name, own_network=True), local.layout(name))
        shell.run(["git", "init", "--quiet"])
        (gateway := Gateway(local.gateway_of(name))).start()
        message = {"as_of": time.time_ns(), "settings": gateway_settings()}
        gateway.send(message | {"grants": {name: asdict(grant)}})
        shell.records = lambda: gateway.records_of(Sandbox(provider_id=name))
        yield shell
    finally:
        local.destroy(name)


@pytest.mark.parametrize("agent", AGENTS)
def test_it_has_the_same_models_and_works_with_the_default(shell, agent):
    providers, earlier = AGENTS[agent].providers, len(shell.records())
    session = Session(shell, agent, [ModelAccess(each, TOKEN, via=VIA) for each in providers])

    heard = session.turn(f"[[run touch {agent}.txt]] [[say Done.]]")

    end_agent(shell, session.state)
    assert (heard.outcome, heard.text, exists(shell, f"{agent}.txt")) == ("done", "Done.", True)
    # It asks for no other host, and its default model has a price.
    records = shell.records()[earlier:]
    assert {record["kind"] for record in records} == {"call"}
    assert all(cost_of(record) for record in records if record["is_exact"])

    plain = [ModelAccess(each, "key") for each in providers]
    without = Conversation(shell, agent=agent, access=plain, state={})
    end_agent(shell, alone := prepare_agent(without, model="", enter=True))
    assert session.state["models"] == alone["models"] != []
    assert session.state["current_model"] == alone["current_model"]
