"""Keeps local copies of Stripe's customers, subscriptions and invoices.

Two states of one object are always ranked the same way, and the higher one is kept. So the order of
events and repeated events make no difference.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

from django.db import transaction

from auditlog.actions import append_audit_entry
from foundry.core import topics
from foundry.core.events import emit
from foundry.core.jobs import enqueue
from foundry.core.text import storable
from organizations.billing.account import fingerprint, is_live, team_prices
from organizations.billing.plans import plan_of
from organizations.models import Customer, Invoice, Subscription

Json = dict[str, Any]
Copy = Customer | Subscription | Invoice

# Long enough for Stripe's response to be dated after the second in which two events tied.
TIE_DELAY = timedelta(seconds=2)
DAYS = {"day": 1, "week": 7, "month": 31, "year": 365}


def key_of(organization_id: int) -> str:
    return f"org:{organization_id}:billing"


def announce_change(organization_id: int) -> None:
    topics.publish_to_organization(organization_id, "billing")


def request_refresh(organization_id: int, delay: timedelta | None = None) -> None:
    enqueue(
        "billing.refresh", key_of(organization_id), delay=delay, organization_id=organization_id
    )


@transaction.atomic
def store(stripe_object: Json, as_of: int, *, is_answer: bool = False) -> None:
    """Store an object from a webhook event or from an API response.

    A Stripe account may sell other things too, so objects of unknown customers are ignored.
    """
    if (kind := stripe_object["object"]) not in KINDS or not stripe_object.get("id"):
        return
    model, read = KINDS[kind]
    owner = stripe_object["id" if model is Customer else "customer"]
    if (customer := Customer.objects.select_for_update().filter(pk=owner).first()) is None:
        return
    fields, organization_id = read(stripe_object), customer.organization_id
    old = model.objects.filter(pk=stripe_object["id"]).first()
    if isinstance(old, Subscription) and old.for_seats:
        # Subscribers stay on their price when the server begins to sell at another.
        fields = _subscription(stripe_object, old.price or _price_bought(customer, stripe_object))
    new = model(pk=stripe_object["id"], as_of=as_of, **fields)
    if old is not None:
        (was, old_values), (now, values) = _rank(old, fields), _rank(new, fields)
        if now < was or (now == was and values == old_values):
            return
        if now == was and not is_answer:
            # Events are dated to the second, so only Stripe can say which of the two is the later.
            request_refresh(organization_id, delay=TIE_DELAY)
            if values < old_values:
                return
    with _changing(customer):
        model.objects.update_or_create(pk=new.pk, defaults={**fields, "as_of": as_of})


@transaction.atomic
def note_checked(customer_id: str, *, found: bool) -> None:
    """Record whether Stripe knows the customer by the server's key."""
    fields: Json = {"checked_with": fingerprint(), "missing": not found}
    if found:
        fields["livemode"] = is_live()
    outdated = Customer.objects.filter(pk=customer_id).exclude(**fields)
    if customer := outdated.select_for_update().first():
        with _changing(customer):
            Customer.objects.filter(pk=customer_id).update(**fields)


@transaction.atomic
def note_other_mode(stripe_object: Json) -> None:
    """Record a customer's mode from an event of the other mode.

    The rest of the event is ignored.
    """
    owner = stripe_object.get("id" if stripe_object["object"] == "customer" else "customer")
    if customer := Customer.objects.select_for_update().filter(pk=owner, livemode=None).first():
        with _changing(customer):
            Customer.objects.filter(pk=owner).update(livemode=not is_live())


@contextmanager
def _changing(customer: Customer) -> Iterator[None]:
    organization_id = customer.organization_id
    before = plan_of(organization_id)
    yield
    announce_change(organization_id)
    if (plan := plan_of(organization_id)) and plan != before:
        action = "plan.overdue" if plan.overdue else "plan.changed"
        append_audit_entry(organization_id, action, customer.organization, by=None, plan=plan.name)
        emit("plan.changed", organization_id)


def _rank(copy: Copy, fields: Json) -> tuple[tuple[int, int], list[str]]:
    return (copy.stage, copy.as_of), [str(getattr(copy, name)) for name in fields]


def _customer(customer: Json) -> Json:
    return {"email": _text(customer.get("email")), "deleted": bool(customer.get("deleted"))}


def _subscription(subscription: Json, earlier_price: str = "") -> Json:
    items, prices = subscription["items"]["data"], [*team_prices(), earlier_price, ""]
    seats = [each for each in items if _text(_price(each).get("id")) in prices]
    item = (seats or items)[0]
    period = _price(item).get("recurring") or _price(item)
    days = DAYS.get(period.get("interval", ""), 0) * int(period.get("interval_count") or 1)
    pause = (subscription.get("status_details") or {}).get("paused") or {}
    # An endpoint's events keep its own API version, and in 2025 the period moved to the items.
    period_end = item.get("current_period_end") or subscription.get("current_period_end")
    return {
        "customer_id": subscription["customer"],
        "status": _text(subscription["status"]),
        "item_id": _text(item["id"]),
        "quantity": int(item.get("quantity") or 0),
        "period_end": _moment(period_end),
        "cancel_at_period_end": bool(subscription.get("cancel_at_period_end")),
        "cancel_at": _moment(subscription.get("cancel_at")),
        "created_at": _moment(int(subscription["created"])),
        "price": _text(_price(item).get("id")),
        "for_seats": bool(seats),
        "long_period": days > DAYS["month"],
        "paused_at": _moment(pause.get("transitioned_at")),
        "pause_reason": _text((pause.get("subscription") or {}).get("type")),
    }


def _price_bought(customer: Customer, subscription: Json) -> str:
    """The price of a subscription that an earlier release stored without one, if it is certain."""
    items = subscription["items"]["data"]
    others = Subscription.objects.filter(customer=customer).exclude(pk=subscription["id"])
    is_ours = customer.checkout_id and len(items) == 1 and not others.exists()
    return _text(_price(items[0]).get("id")) if is_ours else ""


def _price(item: Json) -> Json:
    """Older API versions have only the plan. An item with neither is taken to be for seats."""
    return item.get("price") or item.get("plan") or {}


def _invoice(invoice: Json) -> Json:
    url = _text(invoice.get("hosted_invoice_url"))
    return {
        "customer_id": invoice["customer"],
        "number": _text(invoice.get("number")),
        "status": _text(invoice["status"]),
        "total": int(invoice["total"]),
        "currency": _text(invoice["currency"]).lower(),
        "url": url if url.startswith("https://") else "",
        "created_at": _moment(int(invoice["created"])),
    }


def _text(value: object) -> str:
    return storable(str(value or ""))


def _moment(timestamp: int | None) -> datetime | None:
    return None if timestamp is None else datetime.fromtimestamp(timestamp, UTC)


KINDS: dict[str, tuple[type[Copy], Callable[[Json], Json]]] = {
    "customer": (Customer, _customer),
    "subscription": (Subscription, _subscription),
    "invoice": (Invoice, _invoice),
}
