"""Actions that call Stripe. Each waits for the response, so none may run in a transaction."""

from contextlib import suppress
from typing import TYPE_CHECKING

from django.conf import settings
from django.db import transaction
from django.urls import reverse
from django.utils import timezone

from auditlog.actions import append_audit_entry
from foundry.core.errors import Conflict
from organizations.access import require_manager
from organizations.billing import account
from organizations.billing.client import StripeMissing, StripeRefused, store_response, stripe_api
from organizations.billing.copies import note_checked
from organizations.billing.plans import seats_of, subscription_of
from organizations.locks import lock_organization
from organizations.models import Customer, Organization, Subscription
from users.models import User

if TYPE_CHECKING:
    from stripe.params import SubscriptionUpdateParams


def start_checkout(organization: Organization, *, by: User) -> str:
    """Return the address of Stripe's page for subscribing."""
    require_manager(by, organization, "change the plan")
    _check_customers(organization.pk)
    customer = customer_of(organization.pk)
    # Expire the earlier Checkout page, or it could be paid too.
    if earlier := customer.checkout_id if customer else "":
        _expire(earlier)
    refresh(organization.pk)
    if subscription_of(organization.pk):
        raise Conflict(f"{organization} already has a subscription.")
    customer = customer_of(organization.pk) or _create_customer(organization, by)
    with stripe_api() as stripe:
        session = stripe.checkout.sessions.create(
            {
                "mode": "subscription",
                "customer": customer.pk,
                "line_items": [
                    {
                        "price": settings.FOUNDRY_STRIPE_PRICE,
                        "quantity": seats_to_pay(organization.pk),
                    }
                ],
                "success_url": _address("billing_return", organization),
                "cancel_url": _address("billing", organization),
            }
        )
    if not Customer.objects.filter(pk=customer.pk, checkout_id__in=[earlier, ""]).update(
        checkout_id=session.id
    ):
        _expire(session.id)
        raise Conflict("Somebody else has just begun to upgrade. Try again in a moment.")
    append_audit_entry(organization.pk, "checkout.opened", organization, by=by)
    return str(session.url)


def _expire(checkout_id: str) -> None:
    """Expire a Checkout session. Stripe refuses if it has already ended, which is ignored."""
    with suppress(StripeRefused), stripe_api() as stripe:
        stripe.checkout.sessions.expire(checkout_id)


def open_portal(organization: Organization, *, by: User) -> str:
    """Return the address of Stripe's page for the payment method and billing details."""
    require_manager(by, organization, "manage billing")
    _check_customers(organization.pk)
    if (customer := customer_of(organization.pk)) is None:
        raise Conflict(f"{organization} has no billing details yet.")
    with stripe_api() as stripe:
        session = stripe.billing_portal.sessions.create(
            {"customer": customer.pk, "return_url": _address("billing_return", organization)}
        )
    append_audit_entry(organization.pk, "billing_portal.opened", organization, by=by)
    return session.url


def cancel_subscription(organization: Organization, *, by: User) -> None:
    """Cancel at the end of the billed period, or at once if the subscription is in no period."""
    subscription = _require_subscription(organization, by)
    if subscription.ends_at and not subscription.ends_at_once:
        return
    with stripe_api() as stripe:
        if subscription.ends_at_once:
            # Read it again: if it has been paid since, it must keep its period.
            store_response(stripe.subscriptions.retrieve(subscription.pk))
            subscription.refresh_from_db()
        if subscription.ends_at_once:
            store_response(stripe.subscriptions.cancel(subscription.pk))
        else:
            store_response(
                stripe.subscriptions.update(subscription.pk, {"cancel_at_period_end": True})
            )
    append_audit_entry(organization.pk, "subscription.cancelled", organization, by=by)


def resume_subscription(organization: Organization, *, by: User) -> None:
    """Undo a cancellation, and end a pause. A pause lasts until its new invoice is paid."""
    subscription = _require_subscription(organization, by)
    if subscription.status == "paused":
        refresh(organization.pk)
        subscription.refresh_from_db()
    # If an invoice is open, paying it resumes the subscription. Resuming again could bill twice.
    is_billed = subscription.customer.invoices.filter(
        status="open", created_at__gte=subscription.paused_at or timezone.now()
    )
    unpause = subscription.status == "paused" and not is_billed.exists()
    if not (unpause or subscription.ends_at):
        return
    with stripe_api() as stripe:
        if subscription.cancel_at_period_end:
            store_response(
                stripe.subscriptions.update(subscription.pk, {"cancel_at_period_end": False})
            )
        elif subscription.cancel_at:  # Stripe's portal may cancel by date instead.
            store_response(stripe.subscriptions.update(subscription.pk, {"cancel_at": ""}))
        if unpause:
            store_response(stripe.subscriptions.resume(subscription.pk))
    append_audit_entry(organization.pk, "subscription.resumed", organization, by=by)
    if unpause:
        refresh(organization.pk)


def refresh(organization_id: int) -> None:
    """Fetch the current state from Stripe, in case a webhook event was lost or is late."""
    for customer in account.customers_in_mode().filter(organization=organization_id, deleted=False):
        try:
            _fetch(customer)
        except StripeMissing:
            note_checked(customer.pk, found=False)
        else:
            note_checked(customer.pk, found=True)


def _fetch(customer: Customer) -> None:
    with stripe_api() as stripe:
        store_response(stripe.customers.retrieve(customer.pk))
        customer.refresh_from_db()
        if not customer.deleted:
            store_response(
                stripe.subscriptions.list({"customer": customer.pk, "status": "all", "limit": 100})
            )
            store_response(stripe.invoices.list({"customer": customer.pk, "limit": 100}))


def _check_customers(organization_id: int) -> None:
    """Refresh the customers that were last read with another key or other prices."""
    if account.unchecked_customers().filter(organization=organization_id).exists():
        refresh(organization_id)


def update_quantity(organization_id: int) -> None:
    """Have the subscription pay for the seats that are taken. Stripe prorates the difference."""
    _check_customers(organization_id)
    if subscription := miscounted_subscription(organization_id):
        quantity = seats_to_pay(organization_id)
        change: SubscriptionUpdateParams = {
            "items": [{"id": subscription.item_id, "quantity": quantity}]
        }
        if quantity > subscription.quantity and subscription.charges_seats_at_once:
            # Otherwise the difference waits for the renewal, which may be a year away.
            change["proration_behavior"] = "always_invoice"
        with stripe_api() as stripe:
            store_response(stripe.subscriptions.update(subscription.pk, change))


def miscounted_subscription(organization_id: int) -> Subscription | None:
    subscription = subscription_of(organization_id)
    if subscription is None or subscription.status not in (*Subscription.PAID, "past_due"):
        return None
    return subscription if subscription.quantity != seats_to_pay(organization_id) else None


def seats_to_pay(organization_id: int) -> int:
    return max(1, seats_of(organization_id).count())


def customer_of(organization_id: int) -> Customer | None:
    return account.customers().filter(organization=organization_id, deleted=False).first()


def _create_customer(organization: Organization, by: User) -> Customer:
    with stripe_api() as stripe:
        created = stripe.customers.create(
            {
                "name": organization.name,
                "email": by.email,
                "metadata": {"foundry_organization": organization.slug},
            }
        )
    with transaction.atomic():
        # If two requests race here, one leaves a Stripe customer that is never used.
        lock_organization(organization)
        return customer_of(organization.pk) or organization.customers.create(
            id=created.id,
            email=by.email,
            livemode=account.is_live(),
            checked_with=account.fingerprint(),
        )


def _require_subscription(organization: Organization, by: User) -> Subscription:
    require_manager(by, organization, "change the plan")
    _check_customers(organization.pk)
    if (subscription := subscription_of(organization.pk)) is None:
        raise Conflict(f"{organization} has no subscription.")
    return subscription


def _address(view: str, organization: Organization) -> str:
    return settings.FOUNDRY_URL + reverse(view, args=[organization.slug])
