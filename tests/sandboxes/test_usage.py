"""A turn's usage, from the messages that the agents were seen to send."""

from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

from tests.sandboxes.test_turn import CALL, QUICK, hear, prompted, respond, resume, says, update

UNKNOWN = dict.fromkeys(["input_tokens", "cached_tokens", "output_tokens", "cost"])
UNKNOWN |= {"tokens_partial": True, "cost_partial": True}


def totals(tokens, own, basis="list"):
    """Claude Code's report, at a cent a token."""
    report = {
        "type": "result",
        "total_cost_usd": tokens / 100,
        "modelUsage": {"opus": {"inputTokens": tokens, "costBasis": basis}},
        "usage": {"input_tokens": own},
    }
    return {"method": "_claude/sdkMessage", "params": {"message": report}}


def costs(total):
    return update("usage_update", cost={"amount": total})


class Session:
    def __init__(self, agent):
        self.agent, self.state, self.turns = agent, {}, 0

    def turn(self, *messages, restarted=False, **result):
        self.turns += 1
        if restarted:
            self.state["fingerprint"] = ""
        turn = prompted(self.state, agent=self.agent, name=f"turn{self.turns}")
        hear(turn, says("Hi"), *messages)
        respond(turn, **result)
        self.state = turn.state.dump()
        return usage_of(turn)


def usage_of(turn):
    (usage,) = hear(turn).of("usage")
    return usage


def brief(usage):
    cost = usage["cost"] and Decimal(usage["cost"])
    return usage["input_tokens"], cost, usage["tokens_partial"], usage["cost_partial"]


def test_totals_that_go_on_from_an_earlier_exit_are_told_from_those_that_carry_on():
    claude = Session("claude")
    assert brief(claude.turn(totals(200, own=100))) == (200, 2, False, False)
    assert brief(claude.turn(totals(300, own=100), restarted=True)) == (100, 1, False, False)
    # Killed, so it goes on from 200, which happens to lead past 300.
    assert brief(claude.turn(totals(400, own=200), restarted=True)) == (200, 2, False, False)
    assert brief(claude.turn(totals(400, own=100), restarted=True)) == (100, None, True, True)


def test_totals_that_start_again_count_in_full():
    claude = Session("claude")
    claude.turn(totals(100, own=100))
    assert brief(claude.turn(totals(500, own=450), restarted=True)) == (500, 5, False, False)


@QUICK
@given(
    st.lists(
        st.tuples(
            st.integers(1, 500),
            st.sampled_from([0, 0, 7, 900]),
            st.sampled_from(["stays", "exits", "is killed"]),
        ),
        max_size=8,
    )
)
def test_no_order_of_exits_and_kills_counts_anything_twice(turns):
    claude, total, saved, restarted = Session("claude"), 0, 0, False
    for own, subagents, then in turns:
        total += own + subagents
        usage = claude.turn(totals(total, own), restarted=restarted)
        assert own <= usage["input_tokens"] <= own + subagents
        assert brief(usage)[1] in (None, Decimal(usage["input_tokens"]) / 100)
        assert usage["cost"] or (restarted and subagents)
        saved = total if then == "exits" else saved
        total, restarted = total if then == "stays" else saved, then != "stays"


def test_a_price_that_claude_only_guesses_is_unknown():
    assert brief(Session("claude").turn(totals(100, 100, "unknown"))) == (100, None, False, True)


def test_a_running_cost_is_split_by_turn_and_unknown_where_it_stands_still_or_falls():
    opencode = Session("opencode")
    seen = [opencode.turn(costs(total))["cost"] for total in (0.1, 0.3, 0.3, 0.2, 0.25)]
    assert seen == ["0.100000", "0.200000", None, None, "0.050000"]


def test_the_last_calls_tokens_are_partial_after_a_tool_call():
    opencode, counts = Session("opencode"), {"inputTokens": 5, "cachedReadTokens": 2}
    assert brief(opencode.turn(costs(1), usage=counts)) == (7, 1, False, False)
    assert brief(opencode.turn(CALL, costs(2), usage=counts)) == (7, 1, True, False)


def test_a_prompt_that_is_repeated_after_a_rate_limit_counts_each_attempt():
    turn = prompted(agent="codex")
    failure = update(
        "session_info_update", _meta={"codex": {"threadStatus": {"type": "systemError"}}}
    )
    hear(turn, failure, says("429 Too Many Requests"))
    respond(turn, usage={"inputTokens": 10})
    respond(turn, usage={"inputTokens": 20})
    assert brief(usage_of(turn)) == (30, None, False, True)


def test_a_takeover_carries_the_count_on():
    turn = prompted()
    hear(turn, totals(100, own=100))
    successor = resume(turn.state.dump())
    hear(successor, totals(300, own=200))
    respond(successor)
    assert brief(usage_of(successor)) == (300, 3, False, False)


def test_an_agent_that_dies_leaves_the_usage_unknown():
    turn = prompted()
    turn.take_exit({"asked": True})
    assert usage_of(turn) == UNKNOWN


def test_a_turn_that_never_reached_the_model_is_free():
    refused, unstarted = prompted(agent="codex"), resume({})
    refused.receive({"id": refused.request_id, "error": {"message": "401"}})
    unstarted.abort("cancelled")
    assert brief(usage_of(refused)) == brief(usage_of(unstarted)) == (0, 0, False, False)
