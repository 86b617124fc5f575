"""Against localstripe."""

import os
import runpy
import subprocess
import sys
from datetime import timedelta

import pytest
from django.core.exceptions import ImproperlyConfigured, PermissionDenied
from django.utils import timezone

from auditlog.models import AuditEntry
from foundry.core.errors import Conflict
from foundry.settings import billing as billing_settings
from organizations import jobs
from organizations.actions.members import remove_member
from organizations.billing import actions
from organizations.billing.plans import plan_of, subscription_of
from organizations.billing.seats import release_seat
from organizations.models import Customer, Seat
from tasks.creation.actions import create_task
from tasks.models import Task
from tasks.operations.push import push_task
from tasks.turns.messages import send_message
from tasks.usage.jobs import apply_limits
from tests.organizations.billing.conftest import run_jobs
from tests.support.people import person
from tests.support.stripe import FAILING_CARD, GOOD_CARD, PRICE, described, fits
from tests.support.tasks import fresh, play
from tests.tasks.usage.conftest import ran
from users.actions.tokens import create_api_token

PAGE = "/o/acme/settings/billing/"


def quantity(stripe, subscription):
    return stripe.call("GET", f"/v1/subscriptions/{subscription['id']}")["quantity"]


def renew(stripe, subscription, card):
    """localstripe has no clock, so this makes the next invoice as its subscription would."""
    stripe.use_card(subscription["customer"], card)

    async def bill():
        stripe.resources.Subscription._api_retrieve(subscription["id"])._create_invoice()

    stripe.run(bill())


def test_without_stripe_there_is_no_billing_and_no_limit(
    client, session, owner, organization, settings
):
    settings.FOUNDRY_FREE_SEATS = 1
    send_message(session, "Me too", by=person("other@example.com", organization, "member"))
    client.force_login(owner)
    assert not Seat.objects.exists()
    assert "Billing" not in client.get("/o/acme/settings/").text
    assert client.get(PAGE).status_code == client.post("/webhooks/stripe/").status_code == 404


def test_the_library_is_not_loaded_until_it_is_needed():
    script = (
        "import django, sys; django.setup(); import foundry.urls, organizations.jobs;"
        "sys.exit('stripe' in sys.modules)"
    )
    env = {**os.environ, "DJANGO_SETTINGS_MODULE": "foundry.settings"}
    assert subprocess.run([sys.executable, "-c", script], env=env).returncode == 0


def test_half_a_configuration_is_refused(monkeypatch):
    monkeypatch.setenv("FOUNDRY_STRIPE_PRICE", PRICE)
    with pytest.raises(ImproperlyConfigured, match="SECRET_KEY and FOUNDRY_STRIPE_WEBHOOK_SECRET"):
        runpy.run_path(billing_settings.__file__)


def test_checkout_leads_to_the_team_plan_by_webhooks_alone(
    stripe, client, session, owner, teammate
):
    send_message(session, "Me too", by=teammate)
    client.force_login(owner)
    leaving = client.post(f"{PAGE}checkout/")
    assert leaving.status_code == 200  # a redirect would break the content security policy
    paid = stripe.pay(leaving["Refresh"].removeprefix("0; url="))
    assert plan_of(session.task.organization_id).name == "free"
    stripe.deliver(client, paid["id"], "customer.subscription.created")
    page = client.get(PAGE).text
    assert plan_of(session.task.organization_id).name == "team"
    for words in ("Billed for 2 seats. Renews on", "40.00 USD", "Paid"):
        assert words in page
    assert AuditEntry.objects.filter(action="plan.changed").count() == 1


def test_coming_back_from_checkout_does_not_wait_for_webhooks(stripe, client, organization, owner):
    url = actions.start_checkout(organization, by=owner)
    stripe.pay(url)
    client.force_login(owner)
    client.get(stripe.sessions[url.rpartition("/")[2]]["success_url"])
    run_jobs()
    assert plan_of(organization.pk).name == "team"


def test_of_two_checkouts_at_once_only_one_stays_open(stripe, organization, owner, monkeypatch):
    def overtaken(organization_id):
        monkeypatch.setattr(actions, "seats_to_pay", count)
        actions.start_checkout(organization, by=owner)
        return 1

    count = actions.seats_to_pay
    monkeypatch.setattr(actions, "seats_to_pay", overtaken)
    with pytest.raises(Conflict, match="Somebody else"):
        actions.start_checkout(organization, by=owner)
    assert [session["status"] for session in stripe.sessions.values()] == ["open", "expired"]


def test_nobody_can_subscribe_twice(stripe, organization, owner):
    _, second = (actions.start_checkout(organization, by=owner) for _ in range(2))
    assert [session["status"] for session in stripe.sessions.values()] == ["expired", "open"]
    stripe.pay(second)
    with pytest.raises(Conflict, match="already has a subscription"):
        actions.start_checkout(organization, by=owner)
    assert Customer.objects.count() == 1


def test_cancel_resume_portal_and_invoices_through_the_api(stripe, subscription, client, owner):
    headers = {"Authorization": f"Bearer {create_api_token(owner, 'Test', by=owner)}"}

    def post(what):
        return client.post(f"/api/v1/orgs/acme/billing/{what}", headers=headers).json()

    cancelled = post("cancel")
    assert cancelled["plan"]["name"] == "team"
    assert cancelled["subscription"]["ends_at"] == cancelled["subscription"]["period_end"]
    assert stripe.call("GET", f"/v1/subscriptions/{subscription['id']}")["cancel_at_period_end"]
    assert post("resume")["subscription"]["ends_at"] is None
    assert post("portal")["url"].startswith(stripe.url)
    (invoice,) = client.get("/api/v1/orgs/acme/billing/invoices", headers=headers).json()["items"]
    assert (invoice["amount"], invoice["currency"], invoice["status"]) == ("20.00", "usd", "paid")


def test_a_cancellation_by_date_can_be_resumed_too(stripe, subscription, organization, owner):
    stripe.call("POST", f"/v1/subscriptions/{subscription['id']}", cancel_at=4_000_000_000)
    actions.refresh(organization.pk)
    assert subscription_of(organization.pk).ends_at.year == 2096
    actions.resume_subscription(organization, by=owner)
    assert subscription_of(organization.pk).ends_at is None


@pytest.fixture
def never_paid(stripe, organization, owner):
    unpaid = stripe.pay(actions.start_checkout(organization, by=owner), FAILING_CARD)
    actions.refresh(organization.pk)
    assert subscription_of(organization.pk).status == "incomplete"
    return unpaid


def test_a_subscription_that_was_never_paid_is_cancelled_at_once(never_paid, organization, owner):
    actions.cancel_subscription(organization, by=owner)
    assert subscription_of(organization.pk) is None
    assert actions.start_checkout(organization, by=owner)


def test_a_first_payment_that_foundry_has_not_heard_of_keeps_its_period(
    stripe, never_paid, organization, owner
):
    renew(stripe, never_paid, GOOD_CARD)
    actions.cancel_subscription(organization, by=owner)
    assert plan_of(organization.pk).name == "team"
    assert subscription_of(organization.pk).ends_at


def test_an_ended_subscription_leaves_the_free_plan(stripe, subscription, client, organization):
    stripe.call("DELETE", f"/v1/subscriptions/{subscription['id']}")
    stripe.deliver(client, subscription["id"], "customer.subscription.deleted")
    assert (plan_of(organization.pk).name, plan_of(organization.pk).overdue) == ("free", False)


def test_the_quantity_follows_the_seats(
    stripe, subscription, session, organization, owner, teammate
):
    leaver = person("leaver@example.com", organization, "member")
    for author in (teammate, teammate, leaver):
        send_message(session, "Me too", by=author)
    run_jobs()
    assert quantity(stripe, subscription) == 3
    release_seat(teammate.memberships.get(), by=owner)
    run_jobs()
    assert quantity(stripe, subscription) == 2
    remove_member(leaver.memberships.get(), by=owner)
    jobs.count_all_seats(None)
    run_jobs()
    assert quantity(stripe, subscription) == 1


def test_the_free_plans_seats_go_to_the_first_who_send(
    stripe, session, repository, owner, teammate, settings
):
    settings.FOUNDRY_FREE_SEATS = 1
    with pytest.raises(Conflict, match="No seat is free for you: Acme has 1 on the free plan"):
        create_task(repository, "Mine", by=teammate)
    assert Task.objects.count() == 1
    release_seat(owner.memberships.get(), by=owner)
    assert send_message(session, "Me now", by=teammate).author == teammate


def test_a_failed_payment_limits_new_work_and_takes_nothing_away(
    stripe, subscription, client, task, session, organization, owner, teammate, settings
):
    settings.FOUNDRY_FREE_SEATS = settings.FOUNDRY_FREE_SANDBOX_HOURS = 1
    send_message(session, "Me too", by=teammate)
    play(session), play(session)
    renew(stripe, subscription, FAILING_CARD)
    actions.refresh(organization.pk)

    with pytest.raises(Conflict, match="until a failed payment is made"):
        send_message(session, "More", by=teammate)
    client.force_login(teammate)
    assert "Me too" in client.get(session.get_absolute_url()).text
    assert "A payment failed." in client.get(PAGE).text
    assert push_task(task, by=teammate).status == "running"
    assert Seat.objects.count() == 2
    assert send_message(session, "The first seat goes on", by=owner)

    renew(stripe, subscription, GOOD_CARD)
    actions.refresh(organization.pk)
    assert send_message(session, "More", by=teammate)


def test_sandbox_hours_hold_messages_until_the_upgrade(
    stripe, task, session, organization, owner, settings, monkeypatch
):
    settings.FOUNDRY_FREE_SANDBOX_HOURS = 2
    play(session)
    noon = timezone.now().replace(day=28, hour=12)
    monkeypatch.setattr(timezone, "now", lambda: noon)
    Task.objects.update(created_at=noon - timedelta(days=1))
    ran(task, noon - timedelta(hours=2))
    turn = send_message(session, "More", by=owner)
    assert fresh(task).hold == "Acme has used this month’s 2 sandbox hours of the free plan."
    stripe.pay(actions.start_checkout(organization, by=owner))
    actions.refresh(organization.pk)
    apply_limits(None)
    assert fresh(turn).status == "starting"


def test_an_outage_refuses_plainly_and_never_stops_a_message(
    stripe, subscription, session, organization, owner, teammate
):
    stripe.down = True
    with pytest.raises(Conflict, match="Stripe refused"):
        actions.cancel_subscription(organization, by=owner)
    send_message(session, "Me too", by=teammate)
    with pytest.raises(ConnectionError):  # which the queue retries
        jobs.count_seats(None, organization_id=organization.pk)
    stripe.down = False
    jobs.refresh_all(None)
    run_jobs()
    assert quantity(stripe, subscription) == 2


def test_a_member_sees_the_plan_but_no_invoice_and_changes_nothing(
    subscription, client, organization, owner, teammate
):
    client.force_login(teammate)
    assert "20.00 USD" not in client.get(PAGE).text
    for action in ("start_checkout", "open_portal", "cancel_subscription", "resume_subscription"):
        with pytest.raises(PermissionDenied):
            getattr(actions, action)(organization, by=teammate)
    with pytest.raises(PermissionDenied):
        release_seat(owner.memberships.get(), by=teammate)


@pytest.mark.parametrize(
    "wrong",
    [
        {"mode": "monthly"},
        {"items": []},
        {"line_items": [{"plan": PRICE}]},
        {"line_items": [{"quantity": "two"}]},
    ],
)
def test_the_check_against_stripes_description_can_fail(wrong):
    right = {"mode": "subscription", "line_items": [{"price": PRICE, "quantity": "2"}]}
    assert fits(right, described("checkout.SessionCreateParams"))
    assert not fits(right | wrong, described("checkout.SessionCreateParams"))
