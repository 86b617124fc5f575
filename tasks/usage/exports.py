"""Usage as CSV. An unknown figure is an empty cell, and a column says how exact each one is."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from django.core.exceptions import ValidationError
from django.http import StreamingHttpResponse

from foundry.core.exports import csv_response
from organizations.models import Organization
from tasks.core.ledger.periods import Period
from tasks.usage.reports import BREAKDOWNS, Row, usage_report, visible_usage
from users.models import User

TABLES = (*BREAKDOWNS, "turn")
FIGURES = ("input_tokens", "cached_tokens", "output_tokens", "tokens_are", "cost_usd", "cost_is")
OF_TURN = {
    "turn": "turn",
    "ended_at": "at",
    "task": "task",
    "title": "task__title",
    "repository": "task__repository__name",
    "person": "author__email",
    "agent": "agent",
    "outcome": "turn__outcome",
    "seconds": "seconds",
}


def usage_csv(
    user: User, organization: Organization, period: Period, by: str
) -> StreamingHttpResponse:
    if by not in TABLES:
        raise ValidationError(f"Usage is broken down by one of: {', '.join(TABLES)}.")
    filename = f"{organization.slug}-usage-by-{by}-{period.first}-to-{period.last}.csv"
    if by == "turn":
        return csv_response(filename, (*OF_TURN, *FIGURES), _turns(user, organization, period))
    header = (by, "name", "turns", *FIGURES, "sandbox_seconds", "tasks_merged")
    rows = usage_report(user, organization, period).by[by]
    return csv_response(filename, header, map(_cells, rows))


def _cells(row: Row) -> Sequence[object]:
    counts = (row.input_tokens, row.cached_tokens, row.output_tokens)
    figures = _figures(counts, row.tokens_partial, row.cost, row.cost_partial)
    return (row.key, row.name, row.turns, *figures, row.sandbox_seconds, row.tasks_merged)


def _turns(user: User, organization: Organization, period: Period) -> Iterator[Sequence[object]]:
    figures = (*FIGURES[:3], "tokens_partial", "cost", "cost_partial")
    usage = visible_usage(user, organization, period).order_by("at", "pk")
    rows = usage.values_list(*OF_TURN.values(), *figures).iterator()
    for *facts, used, cached, output, tokens_partial, cost, cost_partial in rows:
        yield (*facts, *_figures((used, cached, output), tokens_partial, cost, cost_partial))


def _figures(
    counts: Sequence[int | None], tokens_partial: bool, cost: Decimal | None, cost_partial: bool
) -> Sequence[object]:
    has_tokens = any(counts) or not tokens_partial
    return (
        *(counts if has_tokens else [None] * len(counts)),
        _exactness(has_tokens, tokens_partial),
        cost,
        _exactness(cost is not None, cost_partial),
    )


def _exactness(known: bool, partial: bool) -> str:
    return ("at least" if partial else "exact") if known else "unknown"
