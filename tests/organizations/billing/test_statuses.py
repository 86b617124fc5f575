"""Each status and each price that a subscription can have."""

import pytest

from auditlog.models import AuditEntry
from foundry.core.errors import Conflict
from foundry.doctor import billing as doctor
from organizations import jobs
from organizations.billing import actions
from organizations.billing.plans import invoices_of, plan_of, subscription_of
from organizations.billing.seats import release_seat, take_seat
from tests.organizations.billing.conftest import as_first_released, run_jobs
from tests.support.stripe import FAILING_CARD, PRICE

PAGE = "/o/acme/settings/billing/"


@pytest.fixture
def page(client, owner, organization):
    def read():
        actions.refresh(organization.pk)
        return " ".join(client.get(PAGE).text.split())

    client.force_login(owner)
    return read


@pytest.fixture
def two_seats(organization, owner, teammate):
    def take():
        for member in (owner, teammate):
            take_seat(organization, by=member)
        run_jobs()

    return take


def at_stripe(stripe, subscription):
    return stripe.call("GET", f"/v1/subscriptions/{subscription['id']}")


@pytest.mark.parametrize(
    ("status", "plan", "overdue", "words", "quantity"),
    [
        ("active", "team", False, "Renews on", 2),
        ("trialing", "team", False, "The trial ends on", 2),
        ("past_due", "free", True, "A payment failed.", 2),
        ("unpaid", "free", True, "A payment failed.", 1),
        ("paused", "free", False, "The subscription is paused.", 1),
        ("canceled", "free", False, "Upgrade", 1),
        ("incomplete_expired", "free", False, "Upgrade", 1),
        ("one_to_come", "free", False, "gives the subscription’s status as “one_to_come”", 1),
    ],
)
def test_each_status_has_its_plan_and_its_words(
    stripe, subscription, page, two_seats, organization, status, plan, overdue, words, quantity
):
    stripe.change(subscription, status=status)
    text, found = page(), plan_of(organization.pk)
    assert (found.name, found.overdue) == (plan, overdue)
    assert words in text
    assert ("payment failed" in text, "Renews" in text) == (overdue, status == "active")
    two_seats()
    assert at_stripe(stripe, subscription)["quantity"] == quantity


def test_a_first_payment_that_is_open_is_not_said_to_have_a_period(
    stripe, page, organization, owner
):
    stripe.pay(actions.start_checkout(organization, by=owner), FAILING_CARD)
    assert "The first payment has not gone through." in page()
    assert "It ends at once." in page()


def test_pausing_collection_leaves_the_team_plan(stripe, subscription, page):
    stripe.change(subscription, pause_collection={"behavior": "void", "resumes_at": None})
    assert "Renews on" in page()


@pytest.mark.parametrize(
    ("reason", "words", "overdue"),
    [
        ("trial_end_without_payment_method", "Its trial ended without a payment method.", False),
        ("final_payment_failure", "A payment failed.", True),
    ],
)
def test_a_pause_gives_stripes_reason(
    stripe, subscription, page, organization, reason, words, overdue
):
    stripe.pause(subscription, reason)
    assert words in page()
    assert plan_of(organization.pk).overdue == overdue


def test_a_pause_is_named_in_refusals_and_in_the_audit_log(
    stripe, subscription, organization, two_seats, settings
):
    settings.FOUNDRY_FREE_SEATS = 1
    stripe.pause(subscription)
    actions.refresh(organization.pk)
    with pytest.raises(Conflict, match="while the subscription is paused"):
        two_seats()
    assert not AuditEntry.objects.filter(action="plan.overdue").exists()


def test_a_paused_subscription_is_resumed_by_paying_its_invoice(
    stripe, subscription, page, client, organization
):
    stripe.pause(subscription)
    assert f"{PAGE}resume/" in page()
    for _ in range(2):
        assert "Pay the open invoice" in client.post(f"{PAGE}resume/", follow=True).text
    invoice = invoices_of(organization).get(status="open")
    stripe.call("POST", f"/v1/invoices/{invoice.pk}/pay")
    assert "Renews on" in page()


def test_a_paused_subscription_has_no_period_to_wait_for(stripe, subscription, page, client):
    stripe.pause(subscription)
    assert "It ends at once." in page()
    client.post(f"{PAGE}cancel/")
    assert at_stripe(stripe, subscription)["status"] == "canceled"


@pytest.mark.parametrize("stored_earlier", [False, True])
def test_a_subscription_to_something_else_gives_no_plan_and_is_left_alone(
    stripe, subscription, page, two_seats, organization, owner, stored_earlier
):
    items = [{"plan": stripe.add_price("price_support"), "quantity": 7}]
    other = stripe.call("POST", "/v1/subscriptions", customer=subscription["customer"], items=items)
    stripe.call("DELETE", f"/v1/subscriptions/{subscription['id']}")
    actions.refresh(organization.pk)
    if stored_earlier:
        as_first_released()
    two_seats()
    assert at_stripe(stripe, other)["quantity"] == 7
    assert plan_of(organization.pk).name == "free"
    assert "a subscription to another price" in page()
    with pytest.raises(Conflict, match="has no subscription"):
        actions.cancel_subscription(organization, by=owner)
    assert actions.start_checkout(organization, by=owner)


def test_seats_are_counted_on_their_own_item(stripe, subscription, two_seats, organization):
    items = stripe.resources.Subscription._api_retrieve(subscription["id"]).items._list
    extra = {"plan": stripe.add_price("price_support"), "quantity": 7}
    items.insert(0, stripe.resources.SubscriptionItem(subscription["id"], **extra))
    actions.refresh(organization.pk)
    two_seats()
    assert [item.quantity for item in items] == [7, 2]


def test_a_new_price_leaves_subscribers_on_the_old_one(
    stripe, subscription, organization, settings
):
    settings.FOUNDRY_STRIPE_PRICE = stripe.add_price("price_higher")
    actions.refresh(organization.pk)
    assert plan_of(organization.pk).name == "team"


def test_further_prices_can_be_named(stripe, subscription, organization, settings):
    yearly = stripe.add_price("price_yearly", "year")
    stripe.call("POST", f"/v1/subscriptions/{subscription['id']}", items=[{"plan": yearly}])
    actions.refresh(organization.pk)
    assert plan_of(organization.pk).name == "free"
    assert f"Subscriptions to {yearly} do not" in list(doctor.stripe())[-1].text
    settings.FOUNDRY_STRIPE_OTHER_PRICES = [yearly]
    jobs.count_all_seats(None)
    run_jobs()
    assert plan_of(organization.pk).name == "team"


@pytest.mark.parametrize(
    ("interval", "count", "billed"),
    [("year", 1, [2000] * 2), ("month", 3, [2000] * 2), ("month", 1, [2000])],
)
def test_an_added_seat_is_charged_at_once_if_the_next_invoice_is_over_a_month_away(
    stripe, page, two_seats, organization, owner, teammate, settings, interval, count, billed
):
    settings.FOUNDRY_STRIPE_PRICE = stripe.add_price(f"{PRICE}_2", interval, interval_count=count)
    stripe.pay(actions.start_checkout(organization, by=owner))
    actions.refresh(organization.pk)
    two_seats()
    # The credit for a released seat pays for the next that is taken.
    release_seat(teammate.memberships.get(), by=owner)
    run_jobs()
    two_seats()
    text = page()
    assert [each.total for each in invoices_of(organization) if each.total] == billed
    assert subscription_of(organization.pk).quantity == 2
    assert ("charged at once" in text) == (len(billed) == 2)
