from django import template

from organizations.billing.plans import is_enabled
from organizations.models import Organization
from tasks.core.ledger.budgets import limits_of
from tasks.core.ledger.totals import Totals
from tasks.core.ledger.uptime import sandbox_seconds_this_month
from tasks.models import Task, UsageLimits
from tasks.usage.formatting import minutes, money, tokens
from tasks.usage.reports import task_totals

register = template.Library()

register.filter(money)
register.filter(tokens)
register.filter(minutes)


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
