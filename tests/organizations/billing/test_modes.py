"""Changing the server's key: between test and live mode, and between accounts."""

import json
import time
from importlib import import_module

import pytest
import stripe as library
from django.apps import apps
from django.db import connection
from django.db.migrations.loader import MigrationLoader

from auditlog.models import AuditEntry
from foundry.core.errors import Conflict
from foundry.doctor import billing as doctor
from organizations import jobs
from organizations.billing import actions
from organizations.billing.plans import invoices_of, plan_of, subscription_of
from organizations.models import Customer
from tests.organizations.billing.conftest import as_first_released, run_jobs
from tests.support.stripe import KEY, LIVE_KEY, PRICE, SECRET, post_event

OTHER_ACCOUNT = "sk_test_other"


@pytest.fixture
def use_key(stripe, settings):
    prices = {KEY: PRICE}

    def use(key):
        settings.FOUNDRY_STRIPE_SECRET_KEY = stripe.key = key
        if key not in prices:
            prices[key] = stripe.add_price(f"price_{len(prices)}")
        settings.FOUNDRY_STRIPE_PRICE = prices[key]

    return use


def ten_minutes_pass():
    jobs.count_all_seats(None)
    run_jobs()


def tell(client, subject, *, livemode):
    event = {"type": "any", "created": int(time.time()) + 9, "livemode": livemode}
    body = json.dumps(event | {"data": {"object": subject}})
    signature = library.WebhookSignature.generate_signature_header(body, SECRET)
    assert post_event(client, body, signature).status_code == 200


def test_each_mode_has_its_own_customer_plan_and_invoices(
    stripe, subscription, use_key, organization, owner
):
    use_key(LIVE_KEY)
    assert plan_of(organization.pk).name == "free"
    assert not invoices_of(organization)
    stripe.calls.clear()
    jobs.refresh_all(None)
    ten_minutes_pass()
    assert stripe.calls == []

    live = stripe.pay(actions.start_checkout(organization, by=owner))
    actions.refresh(organization.pk)
    for key, expected in ((LIVE_KEY, live), (KEY, subscription), (LIVE_KEY, live)):
        use_key(key)
        assert subscription_of(organization.pk).pk == expected["id"]
        assert invoices_of(organization).get().customer_id == expected["customer"]
        assert actions.open_portal(organization, by=owner)


@pytest.mark.parametrize("key", [LIVE_KEY, OTHER_ACCOUNT])
def test_a_customer_that_stripe_does_not_know_is_replaced_and_kept_for_its_own_key(
    stripe, subscription, use_key, organization, owner, key
):
    as_first_released()
    use_key(key)
    second = stripe.pay(actions.start_checkout(organization, by=owner))
    actions.refresh(organization.pk)
    assert subscription_of(organization.pk).pk == second["id"]
    use_key(KEY)
    ten_minutes_pass()
    assert subscription_of(organization.pk).pk == subscription["id"]
    assert invoices_of(organization).get().customer_id == subscription["customer"]


@pytest.mark.parametrize(
    ("key", "plan"), [(LIVE_KEY, "free"), (OTHER_ACCOUNT, "free"), (KEY, "team")]
)
def test_rows_of_no_known_mode_are_settled_without_anyone_acting(
    stripe, subscription, use_key, organization, key, plan
):
    as_first_released()
    use_key(key)
    ten_minutes_pass()
    assert plan_of(organization.pk).name == plan
    assert AuditEntry.objects.filter(action="plan.changed").count() == 1 + (plan == "free")
    stripe.calls.clear()
    ten_minutes_pass()
    assert stripe.calls == []


@pytest.mark.parametrize("action", ["open_portal", "cancel_subscription", "resume_subscription"])
def test_no_action_is_sent_for_a_customer_of_another_account(
    subscription, use_key, organization, owner, action
):
    use_key(OTHER_ACCOUNT)
    with pytest.raises(Conflict, match="Acme has no"):
        getattr(actions, action)(organization, by=owner)


def test_a_rolled_key_and_an_outage_take_no_plan_away(stripe, subscription, organization, settings):
    settings.FOUNDRY_STRIPE_SECRET_KEY, stripe.down = f"{KEY}_rolled", True
    with pytest.raises(ConnectionError):
        ten_minutes_pass()
    assert plan_of(organization.pk).name == "team"
    stripe.down = False
    ten_minutes_pass()
    assert plan_of(organization.pk).name == "team"


def test_wiped_test_data_lets_the_organization_subscribe_again(
    stripe, subscription, organization, owner
):
    stripe.reset()
    assert actions.start_checkout(organization, by=owner)
    assert plan_of(organization.pk).name == "free"


def test_an_event_of_the_other_mode_gives_no_plan(subscription, use_key, client, organization):
    as_first_released()
    use_key(LIVE_KEY)
    tell(client, subscription, livemode=False)
    assert plan_of(organization.pk).name == "free"


def test_an_event_of_the_other_mode_takes_no_plan(subscription, client, organization):
    tell(client, subscription | {"status": "canceled"}, livemode=True)
    assert plan_of(organization.pk).name == "team"


def test_the_doctor_notices_a_price_of_the_other_mode(stripe, organization, owner, settings):
    assert [each.level for each in doctor.stripe()] == ["ok"]
    settings.FOUNDRY_STRIPE_SECRET_KEY = LIVE_KEY
    (found,) = doctor.stripe()
    assert found.text == f"Stripe has no price {PRICE} for this key, which is of live mode."
    with pytest.raises(Conflict, match="does not know the price"):
        actions.start_checkout(organization, by=owner)


def test_the_upgrade_reads_a_customers_mode_from_its_checkout(subscription, use_key, organization):
    Customer.objects.update(livemode=None)
    (name,) = [name for _, name in MigrationLoader(None).disk_migrations if "stripe_modes" in name]
    migration = import_module(f"organizations.migrations.{name}")
    migration.read_modes(apps, connection.schema_editor())
    assert plan_of(organization.pk).name == "team"
    use_key(LIVE_KEY)
    assert plan_of(organization.pk).name == "free"


def test_a_subscriber_keeps_the_plan_at_a_price_from_before_the_upgrade(
    stripe, subscription, organization, settings
):
    as_first_released()
    settings.FOUNDRY_STRIPE_PRICE = stripe.add_price("price_dearer")
    for _ in range(2):
        actions.refresh(organization.pk)
        assert plan_of(organization.pk).name == "team"
