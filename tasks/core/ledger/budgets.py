"""Where an organization stands against its monthly budget, and its plan's sandbox hours."""

from dataclasses import dataclass
from decimal import Decimal

from django.db.models import Count, Q, Sum
from django.template.defaultfilters import pluralize

from organizations.billing.plans import plan_of
from tasks.core.ledger.periods import Period
from tasks.core.ledger.totals import MILLIONTH
from tasks.core.ledger.uptime import sandbox_seconds_this_month
from tasks.models import Task, TurnUsage, UsageLimits

WARN_AT = Decimal("0.8")
# Anthropic and OpenAI both charge about this part of the price for input read from a cache.
CACHED_SHARE = Decimal("0.1")


@dataclass(frozen=True)
class Spending:
    """This month's, in the whole organization."""

    budget: Decimal | None
    reported: Decimal
    estimated: Decimal  # for the turns without a cost, from their tokens
    estimated_turns: int
    undercounted_turns: int

    @property
    def counted(self) -> Decimal:
        return self.reported + self.estimated

    @property
    def percent(self) -> int:
        return int(self.counted * 100 / self.budget) if self.budget else 100

    @property
    def alert(self) -> str:
        if self.budget is None or self.counted < self.budget * WARN_AT:
            return ""
        return UsageLimits.Alert.NEAR if self.counted < self.budget else UsageLimits.Alert.REACHED


def limits_of(organization_id: int) -> UsageLimits:
    saved = UsageLimits.objects.filter(pk=organization_id).first()
    return saved or UsageLimits(organization_id=organization_id)


def spending(limits: UsageLimits) -> Spending:
    month, unpriced = Period.this_month(), Q(cost=None)
    usage = TurnUsage.objects.filter(organization=limits.pk, at__gte=month.start, at__lt=month.end)
    sums = usage.aggregate(
        reported=Sum("cost", default=Decimal(0)),
        used=Sum("input_tokens", filter=unpriced, default=0),
        cached=Sum("cached_tokens", filter=unpriced, default=0),
        output=Sum("output_tokens", filter=unpriced, default=0),
        estimated=Count("pk", filter=unpriced & Q(input_tokens__isnull=False)),
        short=Count("pk", filter=Q(cost_partial=True) & (~unpriced | Q(tokens_partial=True))),
    )
    weighed_input = sums["used"] - sums["cached"] * (1 - CACHED_SHARE)
    estimate = (weighed_input * limits.input_price + sums["output"] * limits.output_price) / 10**6
    return Spending(
        budget=limits.budget,
        reported=sums["reported"].quantize(MILLIONTH),
        estimated=estimate.quantize(MILLIONTH),
        estimated_turns=sums["estimated"],
        undercounted_turns=sums["short"],
    )


def reason_to_hold(task: Task) -> str:
    """Why no turn may start in the task now, if that is so."""
    plan = plan_of(task.organization_id)
    hours = plan.sandbox_hours if plan else 0
    if hours and sandbox_seconds_this_month(task.organization_id) >= hours * 3600:
        allowance = f"{hours:,} sandbox hour{pluralize(hours)}"
        return f"{task.organization} has used this month’s {allowance} of {plan}."
    limits = limits_of(task.organization_id)
    # The demo's model is a script, and costs nothing.
    if limits.budget is None or task.repository.is_demo:
        return ""
    if spending(limits).alert != UsageLimits.Alert.REACHED:
        return ""
    return f"{task.organization} has used this month’s budget of ${limits.budget:,.2f}."
