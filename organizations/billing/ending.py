"""Ends an organization's billing, before the organization is deleted."""

from contextlib import suppress

from foundry.core.errors import Conflict
from organizations.billing.actions import customer_of, refresh
from organizations.billing.client import StripeRefused, store_response, stripe_api
from organizations.billing.plans import current_subscriptions, is_enabled, subscription_of


def end_billing(organization_id: int) -> None:
    """Cancel at once, without a refund. This calls Stripe, so it must not run in a transaction."""
    if not (is_enabled() and (customer := customer_of(organization_id))):
        return
    if customer.checkout_id:
        # Expire an open Checkout page, or it could still be paid. Stripe refuses if it has ended.
        with suppress(StripeRefused), stripe_api() as stripe:
            stripe.checkout.sessions.expire(customer.checkout_id)
    refresh(organization_id)
    theirs = current_subscriptions().filter(customer__organization=organization_id)
    if theirs.filter(for_seats=False).exists():
        raise Conflict(
            "Nothing was deleted, because it has a subscription to something other than the team "
            "plan, which would go on being charged. Cancel that at Stripe first."
        )
    cancelled = set()
    while (subscription := subscription_of(organization_id)) and subscription.pk not in cancelled:
        with stripe_api() as stripe:
            store_response(stripe.subscriptions.cancel(subscription.pk))
        cancelled.add(subscription.pk)
