"""A paid subscription, at the stand-in for Stripe."""

from tests.support.waiting import until


def subscribe(home):
    owner, slug = home.site.owner, home.site.slug
    home.stripe.pay(owner.post(f"/orgs/{slug}/billing/checkout")["url"])
    owner.browser.get(f"/o/{slug}/settings/billing/return/").raise_for_status()
    until(lambda: owner.get(f"/orgs/{slug}/billing/invoices")["items"], "the first invoice")
