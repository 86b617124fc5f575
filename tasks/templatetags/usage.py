"""Words for figures that may be unknown, or only a lower bound."""

from decimal import ROUND_DOWN, ROUND_HALF_UP, Decimal

from django import template

from organizations.billing.plans import is_enabled
from organizations.models import Organization
from tasks.core.ledger.budgets import limits_of
from tasks.core.ledger.totals import Totals
from tasks.core.ledger.uptime import sandbox_seconds_this_month
from tasks.models import Task, UsageLimits
from tasks.usage.reports import task_totals

register = template.Library()

CENT = Decimal("0.01")


@register.filter
def money(amount: Decimal | str | None, partial: bool = False) -> str:
    if amount is None:
        return "unknown"
    amount = Decimal(amount)
    if 0 < amount < CENT:
        return f"at least ${amount.normalize():f}" if partial else "under $0.01"
    cents = amount.quantize(CENT, ROUND_DOWN if partial else ROUND_HALF_UP)
    return f"{'at least ' * bool(partial)}${cents:,}"


@register.filter
def tokens(count: int | None, partial: bool = False) -> str:
    if count is None or (partial and not count):
        return "unknown"
    # Cut rather than rounded, so that a lower bound stays one.
    for size, unit in ((10**9, "B"), (10**6, "M"), (10**3, "k")):
        if count >= size:
            return f"{'at least ' * bool(partial)}{count * 10 // size / 10:,g}{unit}"
    return f"{'at least ' * bool(partial)}{count}"


@register.filter
def minutes(seconds: float) -> str:
    if 0 < seconds < 60:
        return "<1 min"
    hours, rest = divmod(int(seconds // 60), 60)
    return f"{hours:,} h {rest} min".removeprefix("0 h ") if rest or not hours else f"{hours:,} h"


@register.simple_tag
def usage_of(task: Task) -> Totals:
    return task_totals(task)


@register.simple_tag
def limits_for(organization: Organization) -> UsageLimits:
    return limits_of(organization.pk)


@register.simple_tag
def sandbox_time_this_month(organization: Organization) -> float:
    return sandbox_seconds_this_month(organization.pk)


@register.simple_tag
def has_billing() -> bool:
    return is_enabled()
