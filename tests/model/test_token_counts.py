"""Each real agent talks to a real model through the gateway. Foundry's counts are the server's."""

from contextlib import suppress

import psutil
import pytest

from sandboxes.agents import AGENTS
from tests.model.llama import MODEL, Llama, Tokens
from tests.support.site import Site, said
from tests.support.waiting import until

QUESTIONS = ["What is the capital of France?", "What is the capital of Spain?"]
TURN_SECONDS = 900

pytestmark = pytest.mark.timeout(3 * TURN_SECONDS)


@pytest.fixture(scope="module")
def llama(tmp_path_factory):
    with Llama(tmp_path_factory.mktemp("llama")) as llama:
        yield llama


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory, llama):
    with Site(tmp_path_factory.mktemp("site"), llama) as site:
        site.command("install_agents", "--skip-checks")
        for provider in ("anthropic", "openai"):
            body = {"key": llama.key, "base_url": llama.url}
            site.api("PUT", f"/orgs/{site.slug}/model-keys/{provider}", body, site.owner.token)
        yield site


def answer(task, number):
    """`task.turn` alone gives up sooner than a model on a processor reads a prompt."""
    until(lambda: task.events("turn_end")[number - 1 :], "the turn", TURN_SECONDS, every=1)
    return said(task.turn(number))


def usage_of(task):
    return task.person.get(f"/tasks/{task.id}/usage")


def tokens_of(task):
    usage = usage_of(task)
    return Tokens(usage["input_tokens"], usage["cached_tokens"], usage["output_tokens"])


def arguments_and_variables(site):
    """Those of every process of the site, its sandboxes included, as one text."""
    words = []
    for process in site.leftovers():
        with suppress(psutil.NoSuchProcess):
            words += [*process.cmdline(), *process.environ().values()]
    return "\n".join(words)


def test_the_model_makes_sense_and_answers_only_to_its_key(llama):
    body = {"messages": [{"role": "user", "content": QUESTIONS[0]}]}
    assert llama.request("POST", "/v1/chat/completions", body, key="another").status_code == 401
    assert "Paris" in llama.request("POST", "/v1/chat/completions", body).text


@pytest.mark.parametrize("agent", AGENTS)
def test_foundry_counts_the_tokens_that_the_server_counts(site, llama, agent):
    before, earlier_calls = llama.tokens(), len(llama.calls())
    task = site.task(QUESTIONS[0], agent=agent, model=MODEL)
    assert answer(task, 1).strip()
    # The second turn finds the first in the server's prompt cache.
    task.send(QUESTIONS[1])
    assert answer(task, 2).strip()
    # The server has answered, and the agent has no key for it, so the gateway added that.
    given = arguments_and_variables(site)
    assert AGENTS[agent].command[0] in given
    assert llama.key not in given

    # A side call, as for a title, may end after its turn, and then reaches the ledger later.
    with suppress(AssertionError):
        until(lambda: tokens_of(task) == llama.tokens() - before, seconds=30, every=0.2)
    served = llama.tokens() - before
    print(f"{agent}: {served}, in", *llama.calls()[earlier_calls:], sep="\n  ")
    assert tokens_of(task) == served
    assert 0 < served.cached < served.input
    usage = usage_of(task)
    assert not usage["tokens_partial"]
    assert usage["cost"] is None
