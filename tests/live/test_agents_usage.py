"""What is recorded for each real agent, against what the scripted model told it."""

from collections import Counter
from decimal import Decimal
from uuid import uuid4

import pytest

from sandboxes.acp import end_agent
from sandboxes.agents import AGENTS
from sandboxes.scripted_model.script import reply_to
from tests.sandboxes.agents import Session, agent_processes, cancelling, running_sandbox
from tests.support.waiting import until

MODELS = {"claude": "claude-sonnet-4-5", "codex": "", "opencode": "claude-sonnet-4-5"}
# That model's dollars for a million tokens: fresh input, cached input and output.
PRICES = (3, Decimal("0.3"), 15)
TWO_CALLS = "[[cached 1000]] [[run true]] [[say Done.]]"


class Metered(Session):
    def measure(self, script, **options):
        """The turn's usage, and the model's own counts for each call that it answered."""
        before = len(self.model.requests())
        heard = self.turn(f"{script} {uuid4()}", model=MODELS[self.agent], **options)
        (usage,) = heard.of("usage")
        bodies = [request["body"] for request in self.model.requests()[before:]]
        # Titles are asked for on the side, and answered whenever.
        return usage, [counts for body in bodies if (counts := answer_to(body))]


def answer_to(body):
    reply = reply_to(body, {}, "OK.", Counter())
    if not reply.tokens_cached:
        return None
    if reply.tool or reply.texts == [["Done."]]:
        list(reply.chunks())
    return reply.tokens_in, reply.tokens_cached, reply.usage()["output_tokens"]


def titles_within(session, usage, counts):
    """The input tokens beyond the main calls', which only Claude Code reports."""
    extra = usage["input_tokens"] - sum(each[0] for each in counts)
    assert 0 <= extra <= (3000 if session.agent == "claude" else 0)
    return extra


def assert_matches(session, usage, calls, killed=False):
    told = calls[-1:] if session.agent == "opencode" else calls
    extra = titles_within(session, usage, told)
    assert usage["cached_tokens"] == sum(each[1] for each in told)
    assert 0 <= usage["output_tokens"] - sum(each[2] for each in told) <= extra / 500
    if usage["cost"] is None:
        assert session.agent == "codex" or killed
    else:
        used, cached, output = map(sum, zip(*calls, strict=True))
        price = ((used - cached) * PRICES[0] + cached * PRICES[1] + output * PRICES[2]) / 10**6
        assert 0 <= Decimal(usage["cost"]) - price <= Decimal(extra) * 6 / 10**6


@pytest.fixture(scope="module", params=AGENTS)
def session(request, tools, model):
    with running_sandbox() as shell:
        session = Metered(shell, request.param, model.access)
        session.model = model
        yield session


def test_a_turn_of_several_calls_with_cached_input(session):
    usage, calls = session.measure(TWO_CALLS)
    assert len(calls) == 2
    assert_matches(session, usage, calls)
    assert usage["tokens_partial"] == (session.agent == "opencode")
    assert usage["cost_partial"] == (session.agent == "codex")


def test_a_restart_counts_nothing_twice_and_loses_nothing(session):
    session.measure(TWO_CALLS)
    end_agent(session.shell, session.state)
    assert_matches(session, *session.measure(TWO_CALLS))
    if session.agent == "claude":  # whose totals then fall back to those of its last exit
        session.shell.run(["kill", "-KILL", *agent_processes(session.shell, session.state)])
        until(lambda: not agent_processes(session.shell, session.state))
        session.state["fingerprint"] = ""
        assert_matches(session, *session.measure(TWO_CALLS), killed=True)


def test_a_stopped_turn_is_a_lower_bound(session):
    script = "[[cached 1000]] [[run true]] [[stream 1000 200]]"
    usage, calls = session.measure(script, on=cancelling("agent_text"))
    assert (usage["tokens_partial"], usage["cost_partial"]) == (True, True)
    assert (usage["input_tokens"] or 0) < sum(each[0] for each in calls)


def test_a_failed_turn_counts_the_calls_before_the_failure(session):
    session.measure("[[say Settled.]]")
    usage, calls = session.measure("[[cached 1000]] [[run true]] [[fail 400]]")
    if session.agent == "opencode":
        assert (usage["input_tokens"], usage["tokens_partial"]) == (None, True)
        assert Decimal(usage["cost"]) > 0
    else:
        assert_matches(session, usage, calls)
