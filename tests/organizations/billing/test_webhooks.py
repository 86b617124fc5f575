import json
import re
import time
from decimal import Decimal

import pytest
import stripe as library
from django.db import transaction
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from foundry.core.models import Job
from organizations.billing.copies import KINDS, store
from organizations.billing.plans import plan_of, subscription_of
from organizations.models import Customer, Invoice, Subscription
from tests.organizations.billing.conftest import run_jobs
from tests.support.stripe import SECRET, post_event

NOW = 1_800_000_000
QUICK = settings(
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)


def a_subscription(status="active", quantity=1, id="sub_1", **fields):
    item = {"id": "si_1", "quantity": quantity, "current_period_end": NOW + 100}
    facts = {"id": id, "customer": "cus_1", "status": status, "created": NOW}
    return {"object": "subscription", **facts, "items": {"data": [item]}, **fields}


def an_invoice(status="paid", id="in_1", **fields):
    facts = {"id": id, "customer": "cus_1", "status": status, "created": NOW}
    return {"object": "invoice", **facts, "total": 2000, "currency": "usd", **fields}


def a_customer(email="owner@example.com", deleted=False):
    return {"object": "customer", "id": "cus_1", "email": email, "deleted": deleted}


STATES = st.one_of(
    st.builds(
        a_subscription,
        st.sampled_from([*Subscription.PAID, *Subscription.OVERDUE, *Subscription.ENDED]),
        st.integers(1, 2),
        st.sampled_from(["sub_1", "sub_1", "sub_2"]),
        cancel_at_period_end=st.booleans(),
    ),
    st.builds(an_invoice, st.sampled_from(list(Invoice.STAGES))),
    st.builds(a_customer, st.sampled_from(["a@example.com", "b@example.com"]), st.booleans()),
)


@pytest.fixture
def customer(stripe, organization):
    return organization.customers.create(id="cus_1")


@pytest.fixture
def send(client):
    def sign_and_post(subject, created=NOW, *, kind="any.updated", secret=SECRET, signed_at=None):
        body = json.dumps({"type": kind, "created": created, "data": {"object": subject}})
        signature = library.WebhookSignature.generate_signature_header(body, secret, signed_at)
        return post_event(client, body, signature).status_code

    return sign_and_post


@QUICK
@given(
    events=st.lists(st.tuples(STATES, st.integers(NOW, NOW + 1)), min_size=4, max_size=8),
    data=st.data(),
)
def test_neither_order_nor_repeats_make_a_difference(customer, events, data):
    def outcome(delivered):
        with transaction.atomic():
            for subject, created in delivered:
                store(subject, created)
            rows = [list(model.objects.order_by("pk").values()) for model, _ in KINDS.values()]
            plan = plan_of(customer.organization_id)
            transaction.set_rollback(True)
        return rows, plan

    assert outcome(events) == outcome(data.draw(st.permutations(events + events[:2])))


def test_a_late_event_does_not_undo_a_newer_one(customer, send):
    send(a_subscription("past_due"), NOW + 5)
    send(a_subscription("active"), NOW + 1)
    send(an_invoice("paid"))
    send(an_invoice("open"))
    assert (Subscription.objects.get().status, Invoice.objects.get().status) == ("past_due", "paid")


def test_the_usual_two_events_of_one_second_need_no_call(customer, send):
    for status in ("active", "incomplete", "active"):
        assert send(a_subscription(status)) == 200
    assert plan_of(customer.organization_id).name == "team"
    assert not Job.objects.filter(name="billing.refresh").exists()


def test_stripe_is_asked_about_two_states_of_one_second(subscription, send, organization):
    second = Subscription.objects.get().as_of
    send({**subscription, "cancel_at_period_end": True}, second)
    send(subscription, second)
    assert subscription_of(organization.pk).ends_at
    run_jobs()
    assert subscription_of(organization.pk).ends_at is None


def test_the_period_is_read_where_either_api_version_has_it(customer, send):
    older = a_subscription(id="sub_2", current_period_end=NOW + 100)
    del older["items"]["data"][0]["current_period_end"]
    send(a_subscription())
    send(older)
    assert [each.period_end.timestamp() for each in Subscription.objects.all()] == [NOW + 100] * 2


def test_the_fields_that_are_read_are_in_stripes_description():
    class Noting(dict):
        def __init__(self, values, described):
            super().__init__(values)
            self.described = described.__annotations__.keys() | {"deleted"}

        def __getitem__(self, name):
            assert name in self.described
            return super().get(name)

        get = __getitem__

    subscription = a_subscription()
    subscription["items"]["data"] = [
        Noting(subscription["items"]["data"][0], library.SubscriptionItem)
    ]
    for subject in (subscription, an_invoice(), a_customer()):
        _, read = KINDS[subject["object"]]
        assert read(Noting(subject, getattr(library, subject["object"].title())))


def test_the_statuses_are_those_in_stripes_description():
    def statuses(described):
        return set(re.findall(r"'(\w+)'", str(described.__annotations__["status"])))

    known = {*Subscription.PAID, *Subscription.OVERDUE, *Subscription.ENDED}
    assert statuses(library.Subscription) == known
    assert statuses(library.Invoice) == set(Invoice.STAGES)


def test_a_deleted_customer_keeps_its_invoices(customer, send, client, owner):
    send(a_subscription())
    send(an_invoice(hosted_invoice_url="javascript:alert(1)"))
    send({"object": "customer", "id": "cus_1"}, kind="customer.deleted")
    assert Customer.objects.get().deleted
    assert plan_of(customer.organization_id).name == "free"
    client.force_login(owner)
    page = client.get("/o/acme/settings/billing/").text
    assert "20.00 USD" in page
    assert "javascript:" not in page


def test_what_is_not_foundrys_is_accepted_and_passed_over(customer, send):
    upcoming = {name: value for name, value in an_invoice().items() if name != "id"}
    for subject in (
        a_subscription(customer="cus_other"),
        {"object": "charge", "id": "ch_1"},
        upcoming,
        an_invoice(id=None),
    ):
        assert send(subject) == 200
    assert (Subscription.objects.count(), Invoice.objects.count()) == (0, 0)


def test_only_a_fresh_and_right_signature_is_taken(customer, send, client):
    assert send(a_subscription(), secret="whsec_other") == 400
    assert send(a_subscription(), signed_at=int(time.time()) - 600) == 400
    for body, signature in (
        (b"{}", ""),
        (b"\xff", "t=1,v1=a"),
        (b"{}", "t=x"),
        (b"{}", "t=1,v1=é"),
    ):
        assert post_event(client, body, signature).status_code == 400
    assert post_event(client, b" " * 2_000_000, "").status_code == 413
    assert not Subscription.objects.exists()


@pytest.mark.parametrize(
    "subject", [None, [], {}, a_subscription(items={"data": []}), an_invoice(total="x")]
)
def test_a_signed_event_of_another_shape_is_refused(customer, send, subject):
    assert send(subject) == 400


@pytest.mark.parametrize(
    ("currency", "amount"), [("eur", "20.00"), ("jpy", "2000"), ("kwd", "2.000")]
)
def test_amounts_follow_their_currency(currency, amount):
    assert Invoice(total=2000, currency=currency).amount == Decimal(amount)
