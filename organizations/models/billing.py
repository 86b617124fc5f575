"""Seats, and copies of what Stripe knows, under Stripe's own ids."""

from datetime import datetime
from decimal import Decimal

from django.db import models
from django.utils import timezone

from organizations.models.members import Membership, Organization

# Stripe counts money in hundredths, except in these currencies.
WHOLE_UNITS = "bif clp djf gnf jpy kmf krw mga pyg rwf vnd vuv xaf xof xpf".split()  # noqa: SIM905
THOUSANDTHS = ["bhd", "jod", "kwd", "omr", "tnd"]


class Seat(models.Model):
    membership = models.OneToOneField(
        Membership, models.CASCADE, primary_key=True, related_name="seat"
    )
    taken_at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ["taken_at", "pk"]

    def __str__(self) -> str:
        return f"Seat of {self.membership}"


class StripeCopy(models.Model):
    id = models.CharField(primary_key=True, max_length=255)
    as_of = models.PositiveBigIntegerField(default=0, help_text="A second by Stripe’s clock.")

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return self.id

    @property
    def stage(self) -> int:
        """How far the object is through a life cycle that Stripe never reverses."""
        raise NotImplementedError


class Customer(StripeCopy):
    organization = models.ForeignKey(Organization, models.CASCADE, related_name="customers")
    email = models.CharField(max_length=512, blank=True, help_text="Where invoices go.")
    deleted = models.BooleanField(default=False)
    checkout_id = models.CharField(max_length=255, blank=True, help_text="The latest Checkout.")
    livemode = models.BooleanField(null=True, help_text="Null until it is known.")
    checked_with = models.CharField(
        max_length=64, blank=True, help_text="A fingerprint of the key that last asked for it."
    )
    missing = models.BooleanField(default=False, help_text="Stripe did not know it by that key.")

    @property
    def stage(self) -> int:
        return int(self.deleted)


class Subscription(StripeCopy):
    PAID = ("active", "trialing")
    OVERDUE = ("past_due", "unpaid", "incomplete", "paused")  # a pause only if a payment caused it
    ENDED = ("canceled", "incomplete_expired")

    customer = models.ForeignKey(Customer, models.CASCADE, related_name="subscriptions")
    status = models.CharField(max_length=30)
    item_id = models.CharField(max_length=255)
    quantity = models.PositiveIntegerField()
    period_end = models.DateTimeField(null=True)
    cancel_at_period_end = models.BooleanField(default=False)
    cancel_at = models.DateTimeField(null=True)
    created_at = models.DateTimeField()
    price = models.CharField(max_length=255, blank=True)
    for_seats = models.BooleanField(default=True, help_text="Its price is of the team plan.")
    long_period = models.BooleanField(default=False, help_text="Of more than a month.")
    paused_at = models.DateTimeField(null=True)
    pause_reason = models.CharField(max_length=100, blank=True)

    @property
    def stage(self) -> int:
        return 2 if self.status in self.ENDED else int(self.status != "incomplete")

    @property
    def is_overdue(self) -> bool:
        if self.status == "paused":
            return self.pause_reason.endswith("payment_failure")
        return self.status in self.OVERDUE

    @property
    def ends_at_once(self) -> bool:
        """Whether cancelling ends it at once.

        An unpaid or paused subscription has no period to end.
        """
        return self.status in ("incomplete", "paused")

    @property
    def charges_seats_at_once(self) -> bool:
        return self.long_period and self.status != "trialing"

    @property
    def ends_at(self) -> datetime | None:
        return self.cancel_at or (self.period_end if self.cancel_at_period_end else None)


class Invoice(StripeCopy):
    STAGES = {"draft": 0, "open": 1, "uncollectible": 2, "paid": 3, "void": 3}

    customer = models.ForeignKey(Customer, models.CASCADE, related_name="invoices")
    number = models.CharField(max_length=100, blank=True)
    status = models.CharField(max_length=30)
    total = models.BigIntegerField(help_text="In the currency’s smallest unit.")
    currency = models.CharField(max_length=3)
    url = models.TextField(blank=True, help_text="Stripe’s page for it, where it can be paid.")
    created_at = models.DateTimeField()

    @property
    def stage(self) -> int:
        return self.STAGES.get(self.status, 1)

    @property
    def amount(self) -> Decimal:
        places = 0 if self.currency in WHOLE_UNITS else 3 if self.currency in THOUSANDTHS else 2
        return Decimal(self.total).scaleb(-places)
