"""Which plan an organization is on, and what that allows."""

from dataclasses import dataclass

from django.conf import settings
from django.db.models import QuerySet
from django.http import Http404

from organizations.access import access_organization
from organizations.billing.account import customers
from organizations.models import Invoice, Organization, Seat, Subscription
from users.models import User


@dataclass(frozen=True)
class Plan:
    """A plan and its limits. 0 means no limit."""

    name: str
    seats: int
    sandbox_hours: int
    overdue: bool = False  # whether these limits apply for want of a payment
    paused: bool = False

    def __str__(self) -> str:
        if self.paused:
            return f"the {self.name} plan, which applies while the subscription is paused"
        return (
            f"the {self.name} plan"
            + ", which applies until a failed payment is made" * self.overdue
        )


def is_enabled() -> bool:
    return bool(settings.FOUNDRY_STRIPE_SECRET_KEY)


def access_billing(user: User, slug: str) -> Organization:
    if not is_enabled():
        raise Http404
    return access_organization(user, slug)


def free_plan(*, overdue: bool = False, paused: bool = False) -> Plan:
    limits = settings.FOUNDRY_FREE_SEATS, settings.FOUNDRY_FREE_SANDBOX_HOURS
    return Plan("free", *limits, overdue, paused)


def team_plan() -> Plan:
    return Plan("team", settings.FOUNDRY_TEAM_SEATS, settings.FOUNDRY_TEAM_SANDBOX_HOURS)


def plan_of(organization_id: int) -> Plan | None:
    if not is_enabled():
        return None
    if (subscription := subscription_of(organization_id)) is None:
        return free_plan()
    if subscription.status in Subscription.PAID:
        return team_plan()
    return free_plan(overdue=subscription.is_overdue, paused=subscription.status == "paused")


def current_subscriptions() -> QuerySet[Subscription]:
    """The subscriptions that have not ended, at any price."""
    reached = Subscription.objects.filter(customer__in=customers().filter(deleted=False))
    return reached.exclude(status__in=Subscription.ENDED).order_by("created_at", "pk")


def subscription_of(organization_id: int) -> Subscription | None:
    """The current subscription to the team plan. If there are several, a paid one is preferred."""
    current = current_subscriptions().filter(customer__organization=organization_id, for_seats=True)
    return min(current, key=lambda each: each.status not in Subscription.PAID, default=None)


def seats_of(organization_id: int) -> QuerySet[Seat]:
    """The seats, oldest first. If there are more than the plan allows, the oldest keep working."""
    return Seat.objects.filter(membership__organization=organization_id)


def invoices_of(organization: Organization) -> QuerySet[Invoice]:
    theirs = customers().filter(organization=organization)
    return Invoice.objects.filter(customer__in=theirs).exclude(status="draft")
