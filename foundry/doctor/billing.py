"""Checks that Stripe's key and price belong together."""

from collections.abc import Iterator

from django.conf import settings

from foundry.core.errors import explain
from foundry.doctor.data import is_set_up
from foundry.doctor.findings import Finding, note, ok, problem
from organizations.billing.account import is_live
from organizations.billing.client import StripeFailed, StripeMissing, stripe_api
from organizations.billing.plans import current_subscriptions, is_enabled


def stripe() -> Iterator[Finding]:
    if not is_enabled():
        yield ok("It is off, so no plan limits anyone.")
        return
    name, mode = settings.FOUNDRY_STRIPE_PRICE, "live" if is_live() else "test"
    try:
        with stripe_api() as api:
            price = api.prices.retrieve(name)
    except StripeMissing:
        yield problem(
            f"Stripe has no price {name} for this key, which is of {mode} mode.",
            "Each mode and account has its own. Set FOUNDRY_STRIPE_PRICE and "
            "FOUNDRY_STRIPE_WEBHOOK_SECRET to those that go with the key.",
        )
    except StripeFailed as failure:
        yield problem(
            explain(failure),
            "Check the network, and that FOUNDRY_STRIPE_SECRET_KEY is right and may read prices.",
        )
    else:
        if price.active and price.recurring and price.recurring.usage_type == "licensed":
            yield ok(f"Stripe accepts the key and the price, in {mode} mode.")
        else:
            yield problem(
                f"Seats cannot be sold at {name}.",
                "Set FOUNDRY_STRIPE_PRICE to a recurring price that is not archived or metered.",
            )
    if is_set_up():
        others = current_subscriptions().filter(for_seats=False).values_list("price", flat=True)
        if prices := sorted(set(others)):
            yield note(
                f"Subscriptions to {', '.join(prices)} do not give the team plan.",
                "If they should, name them in FOUNDRY_STRIPE_OTHER_PRICES.",
            )
