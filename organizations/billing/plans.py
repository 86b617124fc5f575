"""Which plan an organization is on, and what that allows."""

from dataclasses import dataclass

from django.conf import settings
from django.db.models import QuerySet
from django.http import Http404

from organizations.access import access_organization
from organizations.models import Invoice, Organization, Seat, Subscription
from users.models import User


@dataclass(frozen=True)
class Plan:
    """A limit of 0 is none."""

    name: str
    seats: int
    sandbox_hours: int
    overdue: bool = False  # whether these limits apply for want of a payment

    def __str__(self) -> str:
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


def free_plan(*, overdue: bool = False) -> Plan:
    return Plan("free", settings.FOUNDRY_FREE_SEATS, settings.FOUNDRY_FREE_SANDBOX_HOURS, overdue)


def team_plan() -> Plan:
    return Plan("team", settings.FOUNDRY_TEAM_SEATS, settings.FOUNDRY_TEAM_SANDBOX_HOURS)


def plan_of(organization_id: int) -> Plan | None:
    if not is_enabled():
        return None
    subscription = subscription_of(organization_id)
    if subscription and subscription.status in Subscription.PAID:
        return team_plan()
    return free_plan(overdue=subscription is not None)


def subscription_of(organization_id: int) -> Subscription | None:
    """The one that has not ended. Of several, one that is paid for."""
    theirs = Subscription.objects.filter(
        customer__organization=organization_id, customer__deleted=False
    )
    current = theirs.exclude(status__in=Subscription.ENDED).order_by("created_at", "pk")
    return min(current, key=lambda each: each.status not in Subscription.PAID, default=None)


def seats_of(organization_id: int) -> QuerySet[Seat]:
    """Oldest first, which is who goes on working when there are more than the plan has."""
    return Seat.objects.filter(membership__organization=organization_id)


def invoices_of(organization: Organization) -> QuerySet[Invoice]:
    return Invoice.objects.filter(customer__organization=organization).exclude(status="draft")
