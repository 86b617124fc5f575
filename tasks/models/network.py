"""The hosts that sandboxes have reached, or were refused."""

from django.db import models
from django.utils import timezone

from sandboxes.models import Sandbox


class HostContact(models.Model):
    """How often a sandbox asked the gateway for one host and port, and got one answer."""

    class Refusal(models.TextChoices):
        OFF = "off", "The network is off"
        UNLISTED = "unlisted", "Not on the list"
        PRIVATE = "private", "A private address"

    # Not the task, which a prewarmed sandbox does not have yet.
    sandbox = models.ForeignKey(Sandbox, models.CASCADE, related_name="+", db_index=False)
    host = models.CharField(max_length=253)
    port = models.PositiveIntegerField()
    allowed = models.BooleanField()
    refusal = models.CharField(max_length=10, choices=Refusal, blank=True, help_text="The latest.")
    count = models.PositiveBigIntegerField(default=0)
    last_at = models.DateTimeField(default=timezone.now)
    seq = models.PositiveBigIntegerField(default=0, help_text="Of the gateway’s last record of it.")

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["sandbox", "host", "port", "allowed"], name="one_contact_per_answer"
            )
        ]

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"
