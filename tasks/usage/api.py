from datetime import date, datetime
from decimal import Decimal
from typing import Literal
from uuid import UUID

from django.http import HttpResponseBase
from ninja import Field, Router, Schema

from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from organizations.access import access_organization
from tasks.core.access import access_task
from tasks.core.ledger.budgets import Spending, limits_of, spending
from tasks.core.ledger.periods import Period
from tasks.core.ledger.totals import Totals
from tasks.models import TurnUsage, UsageLimits
from tasks.usage.actions import set_limits
from tasks.usage.exports import usage_csv
from tasks.usage.reports import task_totals, usage_report, visible_usage
from users.http import AuthenticatedRequest

router = Router(tags=["usage"])

Breakdown = Literal["day", "person", "repository", "agent", "task"]


class TotalsOut(Schema):
    turns: int
    turn_seconds: int
    input_tokens: int
    cached_tokens: int = Field(description="Among the input tokens.")
    output_tokens: int
    tokens_partial: bool = Field(description="If so, the counts of tokens are lower bounds.")
    cost: Decimal | None = Field(description="US dollars, as the agents report. Null if unknown.")
    cost_partial: bool = Field(description="If so, the cost is a lower bound.")
    sandbox_seconds: int


class RowOut(TotalsOut):
    key: str = Field(description="A date, an email address, an agent, or an id.")
    name: str
    tasks_merged: int


class UsageOut(TotalsOut):
    since: date
    until: date
    tasks_merged: int
    cost_per_merged_task: Decimal | None
    rows: list[RowOut] = Field(description="The breakdown that `by` asks for.")


class TurnUsageOut(Schema):
    turn: UUID = Field(alias="turn_id")
    task: UUID = Field(alias="task_id")
    person: str = Field(alias="author.email")
    agent: str
    at: datetime
    seconds: int
    input_tokens: int | None
    cached_tokens: int | None
    output_tokens: int | None
    tokens_partial: bool
    cost: Decimal | None
    cost_partial: bool


class LimitsIn(Schema):
    budget: Decimal | None = Field(None, description="US dollars a month. Null for none.")
    input_price: Decimal | None = Field(None, description="Of a million tokens without a cost.")
    output_price: Decimal | None = None
    turn_minutes: int | None = Field(None, description="Null for the server's, 0 for no limit.")


class SpendingOut(Schema):
    counted: Decimal = Field(description="What the budget is held against: the next two together.")
    reported: Decimal
    estimated: Decimal
    undercounted_turns: int
    alert: str = Field(description="Empty, near or reached.")


class LimitsOut(LimitsIn):
    turn_minutes: int = Field(alias="minutes_allowed")
    this_month: SpendingOut

    @staticmethod
    def resolve_this_month(limits: UsageLimits) -> Spending:
        return spending(limits)


@router.get("/orgs/{slug}/usage", response=UsageOut)
def get_usage(
    request: AuthenticatedRequest,
    slug: str,
    since: date | None = None,
    until: date | None = None,
    by: Breakdown | None = None,
) -> dict[str, object]:
    """This month's, or that of the days from `since` to `until`, in UTC."""
    organization, period = access_organization(request.user, slug), Period.between(since, until)
    report = usage_report(request.user, organization, period)
    asked = {"since": period.first, "until": period.last, "rows": report.by[by] if by else []}
    figures = UsageOut.model_fields.keys() - asked.keys()
    return asked | {name: getattr(report.totals, name) for name in figures}


@router.get("/orgs/{slug}/usage/turns", response=Listing[TurnUsageOut])
def list_turn_usage(
    request: AuthenticatedRequest,
    slug: str,
    since: date | None = None,
    until: date | None = None,
    after: str | None = None,
) -> Page[TurnUsage]:
    """Each turn that ended in the period, oldest first."""
    organization, period = access_organization(request.user, slug), Period.between(since, until)
    usage = visible_usage(request.user, organization, period).select_related("author")
    return paginate(usage, "at", "turn_id", after=after)


@router.get("/orgs/{slug}/usage/export")
def export_usage(
    request: AuthenticatedRequest,
    slug: str,
    since: date | None = None,
    until: date | None = None,
    by: Literal[Breakdown, "turn"] = "turn",
) -> HttpResponseBase:
    """As CSV."""
    organization = access_organization(request.user, slug)
    return usage_csv(request.user, organization, Period.between(since, until), by)


@router.get("/tasks/{task_id}/usage", response=TotalsOut)
def get_task_usage(request: AuthenticatedRequest, task_id: UUID) -> Totals:
    """Since it began."""
    return task_totals(access_task(request.user, task_id))


@router.get("/orgs/{slug}/limits", response=LimitsOut)
def get_limits(request: AuthenticatedRequest, slug: str) -> UsageLimits:
    """The budget and a turn's time limit, with what has been spent this month."""
    return limits_of(access_organization(request.user, slug).pk)


@router.patch("/orgs/{slug}/limits", response=LimitsOut)
def change_limits(request: AuthenticatedRequest, slug: str, body: LimitsIn) -> UsageLimits:
    """What the body leaves out stays as it is."""
    organization = access_organization(request.user, slug)
    return set_limits(organization, by=request.user, **body.dict(exclude_unset=True))
