from datetime import datetime
from decimal import Decimal

from ninja import Field, Router, Schema

from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from organizations.access import access_membership, require_manager
from organizations.billing import actions, seats
from organizations.billing.plans import (
    access_billing,
    invoices_of,
    plan_of,
    seats_of,
    subscription_of,
)
from organizations.models import Invoice, Organization
from users.http import AuthenticatedRequest

router = Router(tags=["billing"])


class PlanOut(Schema):
    name: str = Field(description="free or team")
    seats: int = Field(description="0 for no limit.")
    sandbox_hours: int = Field(description="In a month; 0 for no limit.")
    overdue: bool = Field(description="Whether the free plan applies because a payment failed.")
    paused: bool = Field(
        default=False, description="Whether it applies because the subscription is paused."
    )


class SubscriptionOut(Schema):
    status: str
    quantity: int
    period_end: datetime | None
    ends_at: datetime | None


class SeatOut(Schema):
    member: int = Field(alias="membership_id")
    email: str = Field(alias="membership.user.email")
    taken_at: datetime


class BillingOut(Schema):
    plan: PlanOut
    subscription: SubscriptionOut | None
    seats: list[SeatOut]


class InvoiceOut(Schema):
    id: str
    number: str
    status: str
    amount: Decimal
    currency: str
    url: str
    created_at: datetime


class StripePageOut(Schema):
    url: str = Field(description="To open in a browser.")


@router.get("/orgs/{slug}/billing", response=BillingOut)
def get_billing(request: AuthenticatedRequest, slug: str) -> dict[str, object]:
    """Like all of billing, this is missing on a server without Stripe."""
    return _billing(access_billing(request.user, slug))


@router.get("/orgs/{slug}/billing/invoices", response=Listing[InvoiceOut])
def list_invoices(
    request: AuthenticatedRequest, slug: str, after: str | None = None
) -> Page[Invoice]:
    """Newest first."""
    organization = access_billing(request.user, slug)
    require_manager(request.user, organization, "see invoices")
    return paginate(invoices_of(organization), "-created_at", "id", after=after)


@router.post("/orgs/{slug}/billing/checkout", response=StripePageOut)
def start_checkout(request: AuthenticatedRequest, slug: str) -> dict[str, str]:
    return {"url": actions.start_checkout(access_billing(request.user, slug), by=request.user)}


@router.post("/orgs/{slug}/billing/portal", response=StripePageOut)
def open_portal(request: AuthenticatedRequest, slug: str) -> dict[str, str]:
    return {"url": actions.open_portal(access_billing(request.user, slug), by=request.user)}


@router.post("/orgs/{slug}/billing/cancel", response=BillingOut)
def cancel_subscription(request: AuthenticatedRequest, slug: str) -> dict[str, object]:
    """It lasts to the end of the billed period, unless it is paused or was never paid for."""
    organization = access_billing(request.user, slug)
    actions.cancel_subscription(organization, by=request.user)
    return _billing(organization)


@router.post("/orgs/{slug}/billing/resume", response=BillingOut)
def resume_subscription(request: AuthenticatedRequest, slug: str) -> dict[str, object]:
    """Takes back a cancellation. A paused subscription resumes once its open invoice is paid."""
    organization = access_billing(request.user, slug)
    actions.resume_subscription(organization, by=request.user)
    return _billing(organization)


@router.delete("/orgs/{slug}/billing/seats/{membership_id}", response=BillingOut)
def release_seat(request: AuthenticatedRequest, slug: str, membership_id: int) -> dict[str, object]:
    organization = access_billing(request.user, slug)
    seats.release_seat(access_membership(organization, membership_id), by=request.user)
    return _billing(organization)


def _billing(organization: Organization) -> dict[str, object]:
    return {
        "plan": plan_of(organization.pk),
        "subscription": subscription_of(organization.pk),
        "seats": seats_of(organization.pk).select_related("membership__user"),
    }
