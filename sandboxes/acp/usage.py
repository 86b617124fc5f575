"""Works out what one turn used, from running totals and partial counts.

Whatever cannot be told apart from an earlier turn's usage is left out, and the figure is then
marked as partial. All of it lives in the saved state, so a takeover counts nothing again.
"""

from collections.abc import Iterable
from decimal import Decimal

from sandboxes.acp.state import State
from sandboxes.acp.values import Json
from sandboxes.agents import Agent
from sandboxes.agents.untrusted import amount, dig, items

# Input, the part of it that was read from a cache, and output.
Tokens = list[int]

NO_TOKENS = [0, 0, 0]
START = {"tokens": NO_TOKENS, "cost": "0", "process": ""}
LARGEST_TOTAL = 2**40
MOST_MARKS = 3
MILLIONTH = Decimal("0.000001")
FRESH = (
    *("inputTokens", "cachedWriteTokens", "cacheWriteInputTokens", "cacheCreationInputTokens"),
    *("input_tokens", "cache_creation_input_tokens"),
)
CACHED = (
    "cachedInputTokens",
    "cachedReadTokens",
    "cacheReadInputTokens",
    "cache_read_input_tokens",
)
OUTPUT = ("outputTokens", "output_tokens")


class Meter:
    def __init__(self, state: State, agent: Agent) -> None:
        self.state, self.agent, self.tally = state, agent, state.turn.tally

    def observe(self, message: object) -> None:
        """Take any message that arrives while the agent works on the prompt."""
        update = dig(message, "params", "update")
        if self.agent.keeps_totals:
            if dig(report := dig(message, "params", "message"), "type") == "result":
                self.take_totals(report)
        elif dig(update, "sessionUpdate") == "usage_update":
            self.take_cost(dollars(dig(update, "cost", "amount")))
        if self.agent.reports_last_call and dig(update, "sessionUpdate") == "tool_call":
            self.tally.tokens_partial = True
            # A subagent has a session of its own, whose cost is not in this one's.
            self.tally.cost_partial |= dig(update, "kind") == "think"

    def take_result(self, result: object) -> None:
        """A prompt's response. There are several if the prompt had to be repeated."""
        if self.agent.keeps_totals:
            return
        counts = dig(result, "usage")
        tokens = tokens_in([counts])
        if self.agent.reports_last_call:  # and its reasoning apart from its output
            tokens[2] += int(amount(dig(counts, "thoughtTokens")) or 0)
        self.add(tokens)

    def take_cost(self, total: Decimal) -> None:
        """A session's cost so far, which stands still for a model whose price is unknown."""
        if total:
            self.add(cost=total - Decimal(self.state.total_cost))
            self.state.total_cost = str(total)

    def take_totals(self, report: object) -> None:
        """Claude Code's totals for a session, with the main agent's own share in this turn.

        It saves them only when it exits in good order. So after a restart they go on from the
        last that was seen, or from where an earlier process ended, or from nothing.
        """
        by_model = dig(report, "modelUsage")
        models = items(list(by_model.values())) if isinstance(by_model, dict) else []
        totals, own = tokens_in(models), tokens_in([dig(report, "usage")])
        total_cost = dollars(dig(report, "total_cost_usd"))
        if not any(totals):
            return
        marks: list[Json] = [*self.state.marks, START]
        while len(marks) > 1 and not follows(marks[0], totals, own, total_cost):
            del marks[0]
        tokens = [now - then for now, then in zip(totals, marks[0]["tokens"], strict=True)]
        cost = total_cost - Decimal(marks[0]["cost"])
        if 1 < len(marks) <= len(self.state.marks) and tokens != own:
            # The rest may have been spent just before that earlier exit, and counted since.
            tokens, cost = own, Decimal(0)
            self.tally.tokens_partial = self.tally.cost_partial = True
        elif len(marks) > 1 and marks[0]["process"] != self.state.process and tokens != own:
            # The totals may have begun again from nothing, and only happen to exceed the mark.
            self.tally.tokens_partial = self.tally.cost_partial = True
        # It prices a model that it does not know as if it were its default one.
        guessed = any(dig(model, "costBasis") == "unknown" for model in models)
        self.add(tokens, Decimal(0) if guessed else cost)
        latest = {"tokens": totals, "cost": str(total_cost), "process": self.state.process}
        earlier = [mark for mark in marks[:-1] if mark["process"] != self.state.process]
        self.state.marks = [latest, *earlier][:MOST_MARKS]

    def add(self, tokens: Tokens = NO_TOKENS, cost: Decimal = Decimal(0)) -> None:
        tally = self.tally
        tally.tokens = [sum(pair) for pair in zip(tally.tokens, tokens, strict=True)]
        if cost > 0:
            tally.cost = str((Decimal(tally.cost) + cost).quantize(MILLIONTH))

    def report(self, outcome: str) -> Json:
        """For a turn that is ending. A figure that is not known at all is None."""
        tally, turn = self.tally, self.state.turn
        has_tokens, has_cost = any(tally.tokens), bool(Decimal(tally.cost))
        refused = outcome == "failed" and not turn.heard
        free = (turn.step != "prompt" or refused) and not (has_tokens or has_cost)
        # No agent reports the model call that it was cut off in.
        cut_off = outcome in ("cancelled", "interrupted")
        used, cached, output = tally.tokens if has_tokens or free else (None, None, None)
        return {
            "input_tokens": used,
            "cached_tokens": cached,
            "output_tokens": output,
            "cost": tally.cost if has_cost or free else None,
            "tokens_partial": not free and (cut_off or tally.tokens_partial or not has_tokens),
            "cost_partial": not free and (cut_off or tally.cost_partial or not has_cost),
        }


def follows(mark: Json, totals: Tokens, own: Tokens, cost: Decimal) -> bool:
    """Whether these totals can have been counted on from the mark."""
    counts = zip(totals, mark["tokens"], own, strict=True)
    return cost >= Decimal(mark["cost"]) and all(now >= then + new for now, then, new in counts)


def tokens_in(reports: Iterable[object]) -> Tokens:
    reports = list(reports)
    fresh, cached, output = (
        int(
            sum(
                amount(dig(report, name), below=LARGEST_TOTAL) or 0
                for report in reports
                for name in names
            )
        )
        for names in (FRESH, CACHED, OUTPUT)
    )
    return [fresh + cached, cached, output]


def dollars(value: object) -> Decimal:
    return Decimal(str(amount(value) or 0)).quantize(MILLIONTH)
