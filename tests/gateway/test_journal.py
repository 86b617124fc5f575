import json
import time
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sandboxes.gateway import budgets, journal
from sandboxes.gateway.journal import Journal
from tests.gateway.rig import until
from tests.gateway.wires import request

USED_UP = "The budget is used."


def filled(path, count):
    path.unlink(missing_ok=True)
    written = Journal(path)
    for number in range(count):
        written.add("a", "contact", {"host": f"{number}.test"})
    return written


def budget(left):
    """At these prices `WHOLE` costs 200."""
    prices = {"input_price": 1, "cached_price": 0.1, "output_price": 5}
    return {"acme": {"left": left, "refusal": USED_UP, **prices}}


def test_a_file_that_is_cut_anywhere_keeps_its_whole_records_and_takes_more(tmp_path):
    records = list(filled(path := tmp_path / "journal", 2).records)
    text = path.read_bytes()
    for at in range(len(text) + 1):
        path.write_bytes(text[:at])
        Journal(path).add("b", "call", {})
        *kept, added = Journal(path).records
        assert (kept, added["sandbox"]) == (records[: text[:at].count(b"}")], "b")


DAMAGE = st.binary(max_size=20) | st.sampled_from(
    [b"7", b"null", b"[]", b"{}", b"[" * 9999, b'{"seq": "1", "sandbox": "a", "kind": "call"}']
)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(damage=st.lists(DAMAGE, max_size=3))
def test_damaged_lines_are_skipped(tmp_path_factory, damage):
    records = filled(path := tmp_path_factory.getbasetemp() / "journal", 2).records
    first, second = path.read_bytes().strip().split(b"\n")
    path.write_bytes(b"\n".join([*damage, first, *damage, second, *damage]))
    assert Journal(path).records == records


def test_numbers_rise_over_a_restart_with_an_empty_file_or_a_clock_set_back(tmp_path, monkeypatch):
    first = filled(path := tmp_path / "journal", 1)
    first.drop_through(seq := first.records[0]["seq"])
    assert path.read_bytes() == b""
    Journal(path).add("a", "call", {})
    monkeypatch.setattr(time, "time_ns", lambda: 0)
    Journal(path).add("a", "call", {})
    second, third = Journal(path).records
    assert seq < second["seq"] < third["seq"]


def test_a_file_that_never_empties_still_shrinks(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "REWRITE_AFTER", 3)
    written = filled(tmp_path / "journal", 5)
    written.drop_through(written.records[2]["seq"])
    assert [each["host"] for each in Journal(written.path).records] == ["3.test", "4.test"]


def test_a_record_that_cannot_be_written_is_kept_in_memory(tmp_path):
    assert len(filled(tmp_path / "gone" / "journal", 2).records) == 2


def test_records_stay_until_this_run_is_told_to_drop_them(rig):
    rig.serve(rig.call())
    answer = rig.order("/v1/journal", {})
    first, last = answer["records"]
    assert rig.order("/v1/journal", {"run": "another", "seq": last["seq"]}) == answer
    assert rig.order("/v1/journal", {"run": answer["run"], "seq": first["seq"]})["records"] == [
        last
    ]


def test_a_collector_waits_for_the_next_record(rig):
    with closing(rig.dial("control.sock")) as collector:
        collector.send(request("POST", "/v1/journal", body=b'{"wait": 60}'))
        rig.ask_for_tunnel("a.test:443").read()
        assert [each["host"] for each in json.loads(collector.read().body)["records"]] == ["a.test"]


def test_a_full_journal_refuses_only_its_own_sandbox_until_it_is_collected(rig, lower):
    lower(MOST_RECORDS={"call": 2, "contact": 2})
    rig.grant("b")
    for number in range(4):
        rig.ask_for_tunnel(f"{number}.test:443").read()
    assert len(rig.records("contact")) == 2
    rig.serve(rig.call())
    assert rig.call().read().status == 503
    assert rig.serve(rig.call(sandbox="b"))[1].status == 200
    rig.collect()
    assert rig.serve(rig.call())[1].status == 200


def test_a_used_budget_refuses_calls_until_it_is_raised_or_removed(rig):
    rig.grant("b", account="other")
    for later in (budget(1000), {"acme": None}):
        rig.tell(budgets=budget(0))
        got = rig.call().read()
        assert (got.status, got.headers["x-should-retry"]) == (402, "false")
        assert got.sentence.endswith(USED_UP)
        assert rig.serve(rig.call(sandbox="b"))[1].status == 200
        rig.tell(budgets=later)
        assert rig.serve(rig.call())[1].status == 200
    assert [(r["turn"], r["reason"]) for r in rig.records("over_budget")] == [
        ("turn-1", USED_UP)
    ] * 2


def test_a_budget_holds_over_all_its_sandboxes_while_nobody_collects(rig, monkeypatch):
    monkeypatch.setattr(budgets, "PATIENCE_SECONDS", 0.01)
    rig.grant("b")
    rig.tell(budgets=budget(401))
    for sandbox in "aba":
        assert rig.serve(rig.call(sandbox=sandbox))[1].status == 200
    assert [rig.call(sandbox=sandbox).read().status for sandbox in "ab"] == [402, 402]


@pytest.fixture
def waiting_call(rig, monkeypatch):
    """A call that waits for Foundry to price the one before it."""
    monkeypatch.setattr(budgets, "PATIENCE_SECONDS", 60)
    rig.tell(budgets=budget(150))
    rig.serve(rig.call())
    client = rig.call()
    until(lambda: rig.gateway.listeners["a"].requests)
    return client


def test_a_call_goes_on_if_the_estimate_was_too_high(rig, waiting_call):
    rig.tell(budgets=budget(100))
    rig.collect()
    assert rig.serve(waiting_call)[1].status == 200


def test_a_call_is_refused_if_the_estimate_was_right(rig, waiting_call):
    rig.tell(budgets=budget(-50))
    assert waiting_call.read().status == 402


@pytest.mark.parametrize("later", [budget(1000), budget(0)])
def test_a_call_whose_turn_went_while_it_waited_leaves_no_record(rig, waiting_call, later):
    rig.grant(turn="")
    rig.tell(budgets=later)
    assert waiting_call.read().status == 424
    assert {each["turn"] for each in rig.order("/v1/journal", {})["records"]} == {"turn-1"}
