"""A paid subscription, at the stand-in for Stripe."""


def subscribe(home):
    owner, slug = home.site.owner, home.site.slug
    home.stripe.pay(owner.post(f"/orgs/{slug}/billing/checkout")["url"])
    owner.browser.get(f"/o/{slug}/settings/billing/return/").raise_for_status()
    home.site.wait_for_row("SELECT 1 FROM organizations_invoice", "the first invoice")
