"""The geometry of a chart with a bar for each day. The template draws it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from tasks.core.ledger.totals import Totals
from tasks.usage.formatting import minutes, money, tokens
from tasks.usage.reports import Report

HEIGHT = 100
# The least height of a bar, so that a small or unknown value is visible.
LEAST_HEIGHT = 3


@dataclass(frozen=True)
class Measure:
    title: str
    value: Callable[[Totals], float]
    words: Callable[[Totals], str]
    is_partial: Callable[[Totals], bool] = lambda totals: False


@dataclass(frozen=True)
class Bar:
    day: date
    words: str
    height: int
    certainty: str  # exact, partial or unknown

    @property
    def top(self) -> int:
        return HEIGHT - self.height


@dataclass(frozen=True)
class Chart:
    title: str
    total: str
    bars: list[Bar]
    highest: Bar | None


MEASURES = {
    "cost": Measure(
        "Cost",
        lambda totals: float(totals.reported_cost),
        lambda totals: money(totals.cost, totals.cost_partial),
        lambda totals: totals.cost_partial,
    ),
    "tokens": Measure(
        "Tokens",
        lambda totals: totals.tokens,
        lambda totals: tokens(totals.tokens, totals.tokens_partial),
        lambda totals: totals.tokens_partial,
    ),
    "time": Measure("Sandbox time", lambda t: t.uptime, lambda t: minutes(t.uptime)),
    "merged": Measure("Tasks merged", lambda t: t.tasks_merged, lambda t: f"{t.tasks_merged:,}"),
}


def charts_of(report: Report) -> dict[str, Chart]:
    return {name: _chart(measure, report) for name, measure in MEASURES.items()}


def _chart(measure: Measure, report: Report) -> Chart:
    rows = report.by["day"]
    values = [measure.value(row) for row in rows]
    peak, bars = max(values), []
    for day, row, value in zip(report.period.days, rows, values, strict=True):
        partial = measure.is_partial(row)
        height = (
            max(LEAST_HEIGHT, round(HEIGHT * value / peak)) if value else LEAST_HEIGHT * partial
        )
        certainty = ("partial" if value else "unknown") if partial else "exact"
        bars.append(Bar(day, measure.words(row), height, certainty))
    highest = bars[values.index(peak)] if peak else None
    return Chart(measure.title, measure.words(report.totals), bars, highest)
