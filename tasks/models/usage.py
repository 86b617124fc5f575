"""What turns used, who owned a task when, and an organization's limits."""

from decimal import Decimal

from django.conf import settings
from django.db import models
from django.utils import timezone

from organizations.models import Organization
from tasks.models.sessions import Turn
from tasks.models.tasks import Task
from users.models import User


class TurnUsage(models.Model):
    """What an ended turn used. Null means unknown, and a partial figure is a lower bound."""

    turn = models.OneToOneField(Turn, models.CASCADE, primary_key=True, related_name="+")
    organization = models.ForeignKey(Organization, models.PROTECT, related_name="+", db_index=False)
    task = models.ForeignKey(Task, models.CASCADE, related_name="usage")
    author = models.ForeignKey(User, models.PROTECT, related_name="+")
    agent = models.CharField(max_length=20)
    seconds = models.PositiveIntegerField(help_text="From the turn’s start to its end.")
    input_tokens = models.PositiveBigIntegerField(null=True)
    cached_tokens = models.PositiveBigIntegerField(null=True, help_text="Among the input tokens.")
    output_tokens = models.PositiveBigIntegerField(null=True)
    tokens_partial = models.BooleanField(default=True)
    cost = models.DecimalField(max_digits=15, decimal_places=6, null=True, help_text="US dollars.")
    cost_partial = models.BooleanField(default=True)
    # If only some of its calls have a cost, the budget estimates the others from these.
    unpriced_input_tokens = models.PositiveBigIntegerField(default=0, db_default=0)
    unpriced_cached_tokens = models.PositiveBigIntegerField(default=0, db_default=0)
    unpriced_output_tokens = models.PositiveBigIntegerField(default=0, db_default=0)
    at = models.DateTimeField(default=timezone.now)

    class Meta:
        verbose_name_plural = "turn usage"
        indexes = [models.Index(fields=["organization", "at"], name="usage_by_time")]

    def __str__(self) -> str:
        return f"Usage of turn {self.pk}"


class ModelCall(models.Model):
    """One call to a model, as the gateway read it from the provider's response."""

    id = models.UUIDField(primary_key=True, help_text="The gateway’s name for it.")
    turn = models.ForeignKey(Turn, models.CASCADE, related_name="model_calls")
    provider = models.CharField(max_length=20)
    model = models.CharField(max_length=200, blank=True, help_text="As the response names it.")
    input_tokens = models.PositiveBigIntegerField(default=0)
    cached_tokens = models.PositiveBigIntegerField(default=0, help_text="Among the input tokens.")
    output_tokens = models.PositiveBigIntegerField(default=0)
    is_exact = models.BooleanField(help_text="False until the response gives its last count.")
    cost = models.DecimalField(max_digits=15, decimal_places=6, null=True, help_text="US dollars.")
    seq = models.PositiveBigIntegerField(help_text="Of its latest record in the gateway’s journal.")
    at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return f"Call {self.pk}"


class Handover(models.Model):
    """A change of a task's owner. Usage before the change still counts for the previous owner."""

    task = models.ForeignKey(Task, models.CASCADE, related_name="handovers")
    previous_owner = models.ForeignKey(User, models.PROTECT, related_name="+")
    at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return f"Handover of {self.task_id}"


class UsageLimits(models.Model):
    """An organization's budget and time limit. An unsaved row gives the defaults."""

    class Alert(models.TextChoices):
        NEAR = "near", "Near budget"
        REACHED = "reached", "Budget used"

    organization = models.OneToOneField(
        Organization, models.CASCADE, primary_key=True, related_name="+"
    )
    budget = models.DecimalField(
        max_digits=10, decimal_places=2, null=True, blank=True, help_text="US dollars a month."
    )
    # Dollars for a million tokens, in calls that have no known price.
    input_price = models.DecimalField(max_digits=7, decimal_places=3, default=Decimal(3))
    output_price = models.DecimalField(max_digits=7, decimal_places=3, default=Decimal(15))
    turn_minutes = models.PositiveIntegerField(
        null=True, blank=True, help_text="Empty for the server’s default, 0 for no limit."
    )
    alert = models.CharField(max_length=10, choices=Alert, blank=True)
    alert_month = models.DateField(null=True)

    class Meta:
        verbose_name_plural = "usage limits"

    def __str__(self) -> str:
        return f"Limits of {self.organization}"

    @property
    def current_alert(self) -> str:
        return self.alert if self.alert_month == timezone.now().date().replace(day=1) else ""

    @property
    def minutes_allowed(self) -> int:
        return settings.FOUNDRY_TURN_MINUTES if self.turn_minutes is None else self.turn_minutes
