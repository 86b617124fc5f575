"""What a gateway's journal says, as usage, cost, budget and contacts."""

import time
from dataclasses import asdict
from decimal import Decimal
from itertools import count
from uuid import uuid4

import pytest

from sandboxes.acp import AgentEvent, Batch
from sandboxes.actions import create_sandbox
from sandboxes.gateway.metering import Usage
from tasks.core.ledger.budgets import budget_for_gateway, limits_of, spending
from tasks.core.ledger.prices import cost_of
from tasks.creation.actions import create_task
from tasks.models import HostContact, ModelCall, TurnUsage
from tasks.turns import gateway_records
from tasks.turns.gateway_records import store_journal
from tasks.turns.runner import store
from tests.support.tasks import PLAYED, begin, events, fresh
from tests.tasks.usage.conftest import used

SONNET = "claude-sonnet-4-5-20250929"
NUMBERS = count(1)


def call(turn="", *, id=None, provider="anthropic", has_list_prices=True, **usage):
    usage = {"model": SONNET, "input": 1000, "output": 100, "is_exact": True} | usage
    facts = {"id": id or uuid4().hex, "turn": turn, "provider": provider, "at": time.time()}
    return {"kind": "call", "has_list_prices": has_list_prices, **facts, **asdict(Usage(**usage))}


class Counted:
    """A running turn in a sandbox that has a gateway."""

    def __init__(self, session):
        self.agent, self.sandbox = begin(session), create_sandbox()
        session.task.sandboxes.create(sandbox=self.sandbox)
        self.session, self.turn = session, self.agent.turn

    def record(self, **data):
        return {"seq": next(NUMBERS), "sandbox": self.sandbox.provider_id, **data}

    def call(self, **usage):
        return self.record(**call(self.turn.pk.hex, **usage))

    def end(self, records):
        """The agent claims to have used far more than the gateway says."""
        said = [AgentEvent(*used("999")), AgentEvent("end", {"outcome": "done", "error": ""})]
        counted = store.Counted(self.sandbox, records)
        store.commit_batch(self.agent.lease, Batch(said, PLAYED), tree="b" * 40, counted=counted)
        return events(self.session, "turn_end")[-1]["usage"]

    @property
    def row(self):
        row = TurnUsage.objects.get(turn=self.turn)
        return row.input_tokens, row.output_tokens, row.tokens_partial, row.cost, row.cost_partial


@pytest.fixture
def counted(session):
    return Counted(session)


@pytest.mark.parametrize(
    ("usage", "cost"),
    [
        ({}, "0.0045"),
        # 100 fresh at $3, 600 read at $0.30, 200 written at $3.75 and 100 for an hour at $6.
        ({"cached": 600, "written": 300, "written_for_an_hour": 100}, "0.00333"),
        ({"searches": 2}, "0.0245"),
        ({"provider": "openai", "model": "gpt-5.5", "cached": 400}, "0.0062"),
        ({"provider": "openai", "model": "gpt-5.5", "tier": "flex"}, "0.004"),
        ({"model": "claude-of-tomorrow"}, None),
        ({"model": ""}, None),
        ({"has_list_prices": False}, None),
        ({"has_list_prices": False, "cost": 0.25}, "0.25"),
    ],
)
def test_a_call_costs_its_list_price_or_what_its_server_says_or_nothing_known(usage, cost):
    assert cost_of(call(**usage)) == (cost and Decimal(cost))


def test_a_record_counts_once_however_often_and_in_whatever_order_it_comes(counted):
    begun = counted.call(output=1, is_exact=False)
    ended, other = counted.call(id=begun["id"]), counted.call()
    for records in ([begun], [begun, ended], [begun]):
        store_journal(records)

    usage = counted.end([begun, other])
    store_journal([begun, ended, other])

    assert (usage["input_tokens"], usage["cost"], usage["tokens_partial"]) == (
        2000,
        "0.009000",
        False,
    )
    assert counted.row == (2000, 200, False, Decimal("0.009"), False)


def test_a_call_that_outlasts_its_turn_is_added_to_it(counted):
    begun = counted.call(input=0, output=0, model="", is_exact=False)
    assert counted.end([counted.call(), begun])["tokens_partial"]
    assert counted.row == (1000, 100, True, Decimal("0.0045"), True)

    store_journal([counted.call(id=begun["id"])])

    assert counted.row == (2000, 200, False, Decimal("0.009"), False)


def test_a_turn_whose_calls_were_refused_used_exactly_nothing(counted):
    counted.end([counted.call(input=0, output=0, model="")])
    assert counted.row == (0, 0, False, 0, False)


def test_without_the_gateways_last_word_the_count_is_a_lower_bound(counted):
    store_journal([counted.call()])
    counted.end(None)
    assert counted.row == (1000, 100, True, Decimal("0.0045"), True)


def test_the_budget_counts_a_running_turn_and_estimates_only_its_unpriced_calls(counted, budget):
    budget(10)
    limits = limits_of(counted.session.task.organization_id)
    store_journal([counted.call(), counted.call(model="new", input=1_000_000, output=0)])
    assert budget_for_gateway(limits.pk).left == 6.9955

    counted.end([])

    spent = spending(limits)
    assert (spent.reported, spent.estimated, spent.estimated_turns) == (Decimal("0.0045"), 3, 1)
    assert counted.row[3:] == (Decimal("0.0045"), True)


def test_a_call_that_the_budget_refused_stops_its_turn(counted):
    store_journal([counted.record(kind="over_budget", turn=counted.turn.pk.hex, reason="Used up.")])
    assert fresh(counted.turn).stop_requested
    assert counted.agent.ends("cancelled").error == "Used up."


def test_a_call_counts_only_for_a_turn_of_its_sandboxs_task(counted, repository, owner):
    other = create_task(repository, "Another", agent="claude", by=owner).sessions.get().turns.get()
    store_journal([counted.record(**call(turn)) for turn in (other.pk.hex, uuid4().hex)])
    assert not ModelCall.objects.exists()


def test_a_record_that_cannot_be_stored_does_not_block_the_journal(counted, caplog):
    store_journal([counted.call() | {"id": "garbled"}])
    assert "were dropped" in caplog.text


def test_contacts_count_once_and_up_to_a_limit(counted, monkeypatch):
    monkeypatch.setattr(gateway_records, "MOST_CONTACTS", 2)
    asked = [("a.example", ""), ("a.example", ""), ("a.example", "off"), ("b.example", "")]
    records = [
        counted.record(kind="contact", host=host, port=443, refusal=refusal, count=3)
        for host, refusal in asked
    ]
    store_journal(records[:1])
    store_journal(records)
    rows = HostContact.objects.values_list("host", "allowed", "count")
    assert set(rows) == {("a.example", True, 6), ("a.example", False, 3)}
