from typing import Any

from django.contrib import messages
from django.core.exceptions import ValidationError
from django.http import HttpResponse, HttpResponseBase
from django.shortcuts import redirect, render
from django.views.decorators.http import require_GET

from organizations.access import access_organization, can_manage, hidden_repositories
from organizations.billing.plans import plan_of
from sandboxes.agents import AGENTS
from tasks.core.ledger.budgets import limits_of, spending
from tasks.core.ledger.periods import DAY, Period, today
from tasks.usage.actions import LIMITS, set_limits
from tasks.usage.charts import charts_of
from tasks.usage.exports import usage_csv
from tasks.usage.forms import LimitsForm, ReportForm
from tasks.usage.reports import BREAKDOWNS, Report, Row, usage_report
from users.http import AuthenticatedRequest, posted, refusals_on, status_for

MOST_ROWS = 100
TABS = ("person", "repository", "agent", "task", "day")


@require_GET
def usage(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    form = ReportForm(request.GET)
    asked: dict[str, Any] = form.cleaned_data if form.is_valid() else {}
    period = asked.get("period", Period.this_month())
    by = asked["by"] if asked.get("by") in BREAKDOWNS else TABS[0]
    report = usage_report(request.user, organization, period)
    rows = _rows(report, by)
    context = {
        "organization": organization,
        "problems": [problem for errors in form.errors.values() for problem in errors],
        "period": period,
        "presets": _presets(),
        "totals": report.totals,
        "charts": charts_of(report),
        "tabs": TABS,
        "by": by,
        "rows": rows[:MOST_ROWS],
        "more_rows": len(rows[MOST_ROWS:]),
        "spending": spending(limits_of(organization.pk)),
        "can_manage": can_manage(request.user, organization),
        "plan": plan_of(organization.pk),
        "hides_some": hidden_repositories(request.user, organization).exists(),
    }
    return render(request, "usage/usage.html", context, status=status_for(form))


@require_GET
def export(request: AuthenticatedRequest, slug: str) -> HttpResponseBase:
    organization = access_organization(request.user, slug)
    if not (form := ReportForm(request.GET)).is_valid():
        raise ValidationError([problem for errors in form.errors.values() for problem in errors])
    asked = form.cleaned_data
    return usage_csv(request.user, organization, asked["period"], asked["by"] or "turn")


def limits(request: AuthenticatedRequest, slug: str) -> HttpResponse:
    organization = access_organization(request.user, slug)
    current = limits_of(organization.pk)
    form = LimitsForm(posted(request), initial={name: getattr(current, name) for name in LIMITS})
    if form.is_valid():
        with refusals_on(form):
            set_limits(organization, by=request.user, **form.cleaned_data)
            messages.success(request, "Limits saved")
            return redirect(request.path)
    if not (may_change := can_manage(request.user, organization)):
        for field in form.fields.values():
            field.disabled = True
    context = {
        "organization": organization,
        "form": form,
        "spending": spending(current),
        "can_manage": may_change,
    }
    return render(request, "usage/limits.html", context, status=status_for(form))


def _rows(report: Report, by: str) -> list[Row]:
    rows = [row for row in report.by[by] if row.turns or row.uptime or row.tasks_merged]
    for row in rows if by == "agent" else ():
        row.name = AGENTS[row.key].label
    return rows[::-1] if by == "day" else rows


def _presets() -> dict[str, Period]:
    month = Period.this_month()
    return {
        "This month": month,
        "Last month": Period.month_of(month.first - DAY),
        "7 days": Period(today() - 6 * DAY, today()),
        "90 days": Period(today() - 89 * DAY, today()),
    }
