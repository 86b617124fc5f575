"""Sums of usage, which remember whether anything in them was unknown."""

from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any

from django.db.models import Count, Q, Sum

# Turns the rows of `TurnUsage`, or each group of them, into the arguments of `Totals.summed`.
SUMS = {
    "sum_turns": Count("pk"),
    "sum_turn_seconds": Sum("seconds", default=0),
    "sum_input_tokens": Sum("input_tokens", default=0),
    "sum_cached_tokens": Sum("cached_tokens", default=0),
    "sum_output_tokens": Sum("output_tokens", default=0),
    "sum_reported_cost": Sum("cost", default=Decimal(0)),
    "sum_turns_short_of_tokens": Count("pk", filter=Q(tokens_partial=True)),
    "sum_turns_short_of_cost": Count("pk", filter=Q(cost_partial=True)),
}
MILLIONTH = Decimal("0.000001")


@dataclass
class Totals:
    turns: int = 0
    turn_seconds: int = 0
    input_tokens: int = 0
    cached_tokens: int = 0
    output_tokens: int = 0
    reported_cost: Decimal = Decimal(0)
    turns_short_of_tokens: int = 0
    turns_short_of_cost: int = 0
    uptime: float = 0
    tasks_merged: int = 0

    @classmethod
    def summed(cls, row: dict[str, Any]) -> "Totals":
        return cls(**{name.removeprefix("sum_"): row[name] for name in SUMS})

    def add(self, other: "Totals") -> None:
        for name in NAMES:
            setattr(self, name, getattr(self, name) + getattr(other, name))

    @property
    def tokens(self) -> int:
        return self.input_tokens + self.output_tokens

    @property
    def tokens_partial(self) -> bool:
        return bool(self.turns_short_of_tokens)

    @property
    def cost_partial(self) -> bool:
        return bool(self.turns_short_of_cost)

    @property
    def cost(self) -> Decimal | None:
        """None if something was used, and nothing is known of its cost."""
        unknown = self.cost_partial and not self.reported_cost
        return None if unknown else self.reported_cost.quantize(MILLIONTH)

    @property
    def cost_per_merged_task(self) -> Decimal | None:
        """All of the cost, so also that of work which was never merged."""
        if self.cost is None or not self.tasks_merged:
            return None
        return (self.cost / self.tasks_merged).quantize(MILLIONTH)

    @property
    def sandbox_seconds(self) -> int:
        return round(self.uptime)


NAMES = [each.name for each in fields(Totals)]
