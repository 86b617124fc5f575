"""Works out what one turn used, from running totals and partial counts.

Usage that could belong to an earlier turn is left out, and the figure is marked as partial. The
counts are in the saved state, so a runner that takes over counts nothing twice.
"""

from collections.abc import Iterable
from decimal import Decimal

from sandboxes.acp.messages import (
    ClaudeResult,
    Message,
    PromptResult,
    TokenUsage,
    ToolCall,
    UsageUpdate,
)
from sandboxes.acp.state import Mark, State
from sandboxes.acp.values import Json
from sandboxes.agents import Agent
from sandboxes.agents.untrusted import accepts_json, amount

# Three counts: input tokens, the cached ones among them, and output tokens.
Tokens = list[int]

NO_TOKENS = [0, 0, 0]
START = {"tokens": NO_TOKENS, "cost": "0", "process": ""}
MOST_MARKS = 3
MILLIONTH = Decimal("0.000001")


class Meter:
    def __init__(self, state: State, agent: Agent) -> None:
        self.state, self.agent, self.tally = state, agent, state.turn.tally

    @accepts_json
    def observe(self, message: Message) -> None:
        """Count the usage in any message that arrives while the agent works on the prompt."""
        update = message.update
        if self.agent.keeps_totals:
            if message.claude_result:
                self.take_totals(message.claude_result)
        elif isinstance(update, UsageUpdate):
            self.take_cost(dollars(update.total_cost))
        is_new_call = update.update_kind == "tool_call"
        if self.agent.reports_last_call and is_new_call and isinstance(update, ToolCall):
            self.tally.tokens_partial = True
            # A subagent has its own session, whose cost is missing from this session's cost.
            self.tally.cost_partial |= update.kind == "think"

    @accepts_json
    def take_result(self, result: PromptResult) -> None:
        """Count the tokens in a prompt's response. A turn that repeats its prompt has several."""
        if self.agent.keeps_totals:
            return
        tokens = tokens_in([result.usage])
        if self.agent.reports_last_call:  # such an agent also counts reasoning apart from output
            tokens[2] += int(result.usage.thought or 0)
        self.add(tokens)

    def take_cost(self, total: Decimal) -> None:
        """Count the rise in the session's cost. A model with no known price adds nothing."""
        if total:
            self.add(cost=total - Decimal(self.state.total_cost))
            self.state.total_cost = str(total)

    @accepts_json
    def take_totals(self, report: ClaudeResult) -> None:
        """Count the rise in Claude Code's session totals since the latest mark that they follow.

        Claude Code saves its totals only on a clean exit. After a restart they may continue from
        the last totals seen, from those of an earlier process, or from zero.
        """
        totals, own = tokens_in(report.usage_by_model), tokens_in([report.usage])
        total_cost, process = dollars(report.total_cost), self.state.process
        if not any(totals):
            return
        marks = Mark.load_all([*self.state.marks, START])
        while len(marks) > 1 and not follows(marks[0], totals, own, total_cost):
            del marks[0]
        tokens = [now - then for now, then in zip(totals, marks[0].tokens, strict=True)]
        cost = total_cost - Decimal(marks[0].cost)
        if 1 < len(marks) <= len(self.state.marks) and tokens != own:
            # An earlier turn may have used, and been charged for, all but the main agent's share.
            tokens, cost = own, Decimal(0)
            self.tally.tokens_partial = self.tally.cost_partial = True
        elif len(marks) > 1 and marks[0].process != process and tokens != own:
            # The totals may have restarted from zero, and exceed the mark only by chance.
            self.tally.tokens_partial = self.tally.cost_partial = True
        # Claude Code prices an unknown model like its default model, so that cost is dropped.
        guessed = any(model.cost_basis == "unknown" for model in report.usage_by_model)
        self.add(tokens, Decimal(0) if guessed else cost)
        latest = Mark(tokens=totals, cost=str(total_cost), process=process)
        earlier = [mark for mark in marks[:-1] if mark.process != process]
        self.state.marks = [mark.dump() for mark in [latest, *earlier][:MOST_MARKS]]

    def add(self, tokens: Tokens = NO_TOKENS, cost: Decimal = Decimal(0)) -> None:
        tally = self.tally
        tally.tokens = [sum(pair) for pair in zip(tally.tokens, tokens, strict=True)]
        if cost > 0:
            tally.cost = str((Decimal(tally.cost) + cost).quantize(MILLIONTH))

    def report(self, outcome: str) -> Json:
        """Return the data of the turn's `usage` event. An unknown figure is None."""
        tally, turn = self.tally, self.state.turn
        has_tokens, has_cost = any(tally.tokens), bool(Decimal(tally.cost))
        refused = outcome == "failed" and not turn.heard
        free = (turn.step != "prompt" or refused) and not (has_tokens or has_cost)
        # No agent reports the usage of a model call that was cut off.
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


def follows(mark: Mark | Json, totals: Tokens, own: Tokens, cost: Decimal) -> bool:
    """Whether the totals are large enough to be the mark plus this turn's own usage."""
    mark = Mark.load(mark)
    counts = zip(totals, mark.tokens, own, strict=True)
    return cost >= Decimal(mark.cost) and all(now >= then + new for now, then, new in counts)


def tokens_in(reports: Iterable[object]) -> Tokens:
    counts = [TokenUsage.read(report) for report in reports]
    fresh, cached = (
        int(sum(each.fresh for each in counts)),
        int(sum(each.cached for each in counts)),
    )
    return [fresh + cached, cached, int(sum(each.output for each in counts))]


def dollars(value: object) -> Decimal:
    return Decimal(str(amount(value) or 0)).quantize(MILLIONTH)
