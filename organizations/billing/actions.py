"""What is asked of Stripe. Each of these waits for its answer, so none is for a transaction."""

from contextlib import suppress

from django.conf import settings
from django.db import transaction
from django.urls import reverse

from auditlog.actions import append_audit_entry
from foundry.core.errors import Conflict
from organizations.access import require_manager
from organizations.actions.organizations import lock_organization
from organizations.billing.client import StripeRefused, keep, stripe_api
from organizations.billing.plans import seats_of, subscription_of
from organizations.models import Customer, Organization, Subscription
from users.models import User


def start_checkout(organization: Organization, *, by: User) -> str:
    """Return the address of Stripe's page for subscribing."""
    require_manager(by, organization, "change the plan")
    customer = customer_of(organization.pk)
    # A page that is still open elsewhere could be paid too.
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
    """One that is over refuses this."""
    with suppress(StripeRefused), stripe_api() as stripe:
        stripe.checkout.sessions.expire(checkout_id)


def open_portal(organization: Organization, *, by: User) -> str:
    """Return the address of Stripe's page for the payment method and billing details."""
    require_manager(by, organization, "manage billing")
    if (customer := customer_of(organization.pk)) is None:
        raise Conflict(f"{organization} has no billing details yet.")
    with stripe_api() as stripe:
        session = stripe.billing_portal.sessions.create(
            {"customer": customer.pk, "return_url": _address("billing_return", organization)}
        )
    append_audit_entry(organization.pk, "billing_portal.opened", organization, by=by)
    return session.url


def cancel_subscription(organization: Organization, *, by: User) -> None:
    """It lasts until the end of the period that has been billed, unless it was never paid for."""
    subscription = _require_subscription(organization, by)
    if subscription.ends_at:
        return
    with stripe_api() as stripe:
        if subscription.status == "incomplete":
            # It may have been paid since, and must not lose its period then.
            keep(stripe.subscriptions.retrieve(subscription.pk))
            subscription.refresh_from_db()
        if subscription.status == "incomplete":  # which Stripe refuses to update
            keep(stripe.subscriptions.cancel(subscription.pk))
        else:
            keep(stripe.subscriptions.update(subscription.pk, {"cancel_at_period_end": True}))
    append_audit_entry(organization.pk, "subscription.cancelled", organization, by=by)


def resume_subscription(organization: Organization, *, by: User) -> None:
    subscription = _require_subscription(organization, by)
    if not subscription.ends_at:
        return
    with stripe_api() as stripe:
        if subscription.cancel_at_period_end:
            keep(stripe.subscriptions.update(subscription.pk, {"cancel_at_period_end": False}))
        else:  # Stripe's portal may cancel by date instead.
            keep(stripe.subscriptions.update(subscription.pk, {"cancel_at": ""}))
    append_audit_entry(organization.pk, "subscription.resumed", organization, by=by)


def refresh(organization_id: int) -> None:
    """Ask for what an event that was lost, or has yet to come, would say."""
    if customer := customer_of(organization_id):
        with stripe_api() as stripe:
            keep(stripe.customers.retrieve(customer.pk))
            if customer_of(organization_id):
                keep(
                    stripe.subscriptions.list(
                        {"customer": customer.pk, "status": "all", "limit": 100}
                    )
                )
                keep(stripe.invoices.list({"customer": customer.pk, "limit": 100}))


def update_quantity(organization_id: int) -> None:
    """Have the subscription pay for the seats that are taken. Stripe prorates the difference."""
    if subscription := miscounted_subscription(organization_id):
        quantity = seats_to_pay(organization_id)
        with stripe_api() as stripe:
            keep(
                stripe.subscriptions.update(
                    subscription.pk, {"items": [{"id": subscription.item_id, "quantity": quantity}]}
                )
            )


def miscounted_subscription(organization_id: int) -> Subscription | None:
    subscription = subscription_of(organization_id)
    if subscription is None or subscription.status not in (*Subscription.PAID, "past_due"):
        return None
    return subscription if subscription.quantity != seats_to_pay(organization_id) else None


def seats_to_pay(organization_id: int) -> int:
    return max(1, seats_of(organization_id).count())


def customer_of(organization_id: int) -> Customer | None:
    return Customer.objects.filter(organization=organization_id, deleted=False).first()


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
        # Of two who do this at once, one leaves a customer that is never used.
        lock_organization(organization)
        existing = customer_of(organization.pk)
        return existing or organization.customers.create(id=created.id, email=by.email)


def _require_subscription(organization: Organization, by: User) -> Subscription:
    require_manager(by, organization, "change the plan")
    if (subscription := subscription_of(organization.pk)) is None:
        raise Conflict(f"{organization} has no subscription.")
    return subscription


def _address(view: str, organization: Organization) -> str:
    return settings.FOUNDRY_URL + reverse(view, args=[organization.slug])
