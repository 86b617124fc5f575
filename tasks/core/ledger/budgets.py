"""Compares an organization's usage with its monthly budget and its plan's sandbox hours."""

from dataclasses import dataclass
from decimal import Decimal

from django.db.models import Count, Q, Sum
from django.db.models.expressions import Combinable
from django.template.defaultfilters import pluralize

from organizations.billing.plans import plan_of
from sandboxes.gateway.grants import Budget
from tasks.core.ledger.periods import Period
from tasks.core.ledger.totals import MILLIONTH
from tasks.core.ledger.uptime import sandbox_seconds_this_month
from tasks.models import ModelCall, Task, Turn, TurnUsage, UsageLimits

WARN_AT = Decimal("0.8")
# Anthropic and OpenAI both charge about this part of the price for input read from a cache.
CACHED_SHARE = Decimal("0.1")


@dataclass(frozen=True)
class Spending:
    """What the whole organization has spent this month."""

    budget: Decimal | None
    reported: Decimal
    estimated: Decimal  # for the calls without a cost, from their tokens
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
    is_whole = ~unpriced & Q(unpriced_input_tokens=0)  # No part of its cost is estimated.
    # A turn gets its row as it ends, and until then its calls count. Naming those turns first
    # counts one that ends meanwhile exactly once.
    at_work = Turn.objects.filter(status__in=[Turn.Status.RUNNING, Turn.Status.FINISHING])
    turns = list(at_work.filter(session__task__organization=limits.pk).values_list("pk", flat=True))
    usage = TurnUsage.objects.filter(organization=limits.pk, at__gte=month.start, at__lt=month.end)
    sums = usage.exclude(turn__in=turns).aggregate(
        reported=Sum("cost", default=Decimal(0)),
        used=_unpriced("input_tokens"),
        cached=_unpriced("cached_tokens"),
        output=_unpriced("output_tokens"),
        estimated=Count("pk", filter=~is_whole & Q(input_tokens__isnull=False)),
        short=Count("pk", filter=Q(cost_partial=True) & (is_whole | Q(tokens_partial=True))),
    )
    running = ModelCall.objects.filter(turn__in=turns).aggregate(
        reported=Sum("cost", default=Decimal(0)),
        used=Sum("input_tokens", filter=unpriced, default=0),
        cached=Sum("cached_tokens", filter=unpriced, default=0),
        output=Sum("output_tokens", filter=unpriced, default=0),
    )
    reported, used, cached, output = (sums[name] + running[name] for name in running)
    weighed_input = used - cached * (1 - CACHED_SHARE)
    estimate = (weighed_input * limits.input_price + output * limits.output_price) / 10**6
    return Spending(
        budget=limits.budget,
        reported=reported.quantize(MILLIONTH),
        estimated=estimate.quantize(MILLIONTH),
        estimated_turns=sums["estimated"],
        undercounted_turns=sums["short"],
    )


def _unpriced(tokens: str) -> Combinable:
    whole_turns = Sum(tokens, filter=Q(cost=None), default=0)
    return whole_turns + Sum(f"unpriced_{tokens}", default=0)


def budget_for_gateway(organization_id: int) -> Budget | None:
    if (limits := limits_of(organization_id)).budget is None:
        return None
    return Budget(
        left=float(limits.budget - spending(limits).counted),
        input_price=float(limits.input_price / 10**6),
        cached_price=float(limits.input_price * CACHED_SHARE / 10**6),
        output_price=float(limits.output_price / 10**6),
        refusal=f"The monthly budget of ${limits.budget:,.2f} is used, so the turn was stopped. "
        "Its changes are kept: send a message to go on once the budget is raised.",
    )


def reason_to_hold(task: Task) -> str:
    """Return the limit that puts the task's next turn on hold, as a message, or ""."""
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
