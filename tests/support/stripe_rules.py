"""What Stripe does and localstripe does not, after the notes in the stripe library."""

import time
from contextvars import ContextVar

# That of the request being answered.
KEY = ContextVar("key", default="")


def account():
    """Each mode and each sandbox is a world of its own. A key that is rolled stays in its own."""
    return KEY.get().partition("_")[2].removesuffix("_rolled")


def is_live():
    return account().startswith("live_")


def add_to(resources):
    create = resources.StripeObject.__init__

    def create_in_account(self, id=None):
        create(self, id)
        self._account, self.livemode = account(), is_live()

    resources.StripeObject.__init__ = create_in_account
    resources.SubscriptionItem.price = property(lambda item: price_of(item.plan))


def price_of(plan):
    """Prices have taken the place of plans, under the same ids."""
    names = ("id", "active", "livemode", "product", "currency", "billing_scheme")
    recurring = {name: getattr(plan, name) for name in ("interval", "interval_count", "usage_type")}
    price = {"object": "price", "type": "recurring", "unit_amount": plan.amount}
    return {name: getattr(plan, name) for name in names} | price | {"recurring": recurring}


def change_quantity(resources, subscription, items, proration_behavior="create_prorations"):
    """The difference waits for the next invoice, unless the call asks for one now.

    There is no clock, so the whole period is always left.
    """
    (change,) = items
    (item,) = [each for each in subscription.items._list if each.id == change["id"]]
    added, item.quantity = int(change["quantity"]) - item.quantity, int(change["quantity"])
    subscription.quantity = item.quantity
    if added and proration_behavior != "none" and subscription.status != "trialing":
        resources.InvoiceItem(
            amount=added * item.plan.amount,
            currency=item.plan.currency,
            customer=subscription.customer,
            subscription=subscription.id,
            proration=True,
        )
    if proration_behavior == "always_invoice":
        theirs = resources.InvoiceItem._api_list_all(None, customer=subscription.customer)._list
        pending = [each for each in theirs if each.invoice is None]
        invoice = _invoice(resources, subscription, pending)
        if invoice.status != "paid":
            resources.Invoice._api_pay_invoice(invoice.id)


def resume(resources, subscription):
    """It stays paused until the invoice for its new period is paid, which is not attempted here."""
    _invoice(resources, subscription, list(subscription.items._list))


def _invoice(resources, subscription, items):
    invoice = resources.Invoice(
        customer=subscription.customer,
        subscription=subscription.id,
        items=items,
        date=int(time.time()),
    )
    invoice._finalize()
    return invoice
