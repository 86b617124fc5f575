from datetime import timedelta
from uuid import uuid4

from django.db import models
from django.utils import timezone


class Sandbox(models.Model):
    class Status(models.TextChoices):
        STARTING = "starting"
        RUNNING = "running"
        # Still running, in a grace period that any use cancels.
        FALLING_ASLEEP = "sleeping", "Sleeping"
        ASLEEP = "asleep"
        DESTROYED = "destroyed"
        FAILED = "failed"

    id = models.UUIDField(primary_key=True, default=uuid4)
    provider = models.CharField(max_length=20)
    provider_id = models.CharField(max_length=100)
    image = models.CharField(max_length=300, blank=True, help_text="Empty for the server's own.")
    template = models.CharField(max_length=64, blank=True, help_text="Until its disk is made.")
    status = models.CharField(max_length=20, choices=Status, default=Status.STARTING)
    address = models.CharField(max_length=200, blank=True, help_text="Where its daemon listens.")
    sealed_token = models.TextField(blank=True)
    own_network = models.BooleanField(
        default=False, db_default=False, help_text="Whether it was started with no route out."
    )
    sealed_gateway_token = models.TextField(
        blank=True, db_default="", help_text="Empty while it sleeps, or if it has no gateway."
    )
    gateway_port = models.PositiveIntegerField(
        default=0, db_default=0, help_text="Where it finds the gateway, on its own loopback."
    )
    supervisor_port = models.PositiveIntegerField(
        default=0, db_default=0, help_text="If it shares the server's loopback, and has one yet."
    )
    sealed_exports = models.TextField(
        blank=True, db_default="", help_text="What the setup script exported, if that is kept."
    )
    error = models.TextField(blank=True)
    created_at = models.DateTimeField(default=timezone.now)
    used_at = models.DateTimeField(default=timezone.now)
    disk_bytes = models.PositiveBigIntegerField(
        db_default=0, default=0, help_text="As last measured."
    )
    disk_allowance = models.PositiveBigIntegerField(
        db_default=0,
        default=0,
        help_text="Replaces its limit while it is over that.",
    )
    disk_stopped_at = models.DateTimeField(null=True, help_text="Its last stop for its size.")
    disk_full_at = models.DateTimeField(null=True, help_text="When it last had no room to write.")

    class Meta:
        verbose_name_plural = "sandboxes"
        constraints = [
            models.UniqueConstraint(fields=["provider", "provider_id"], name="one_sandbox_per_id")
        ]
        indexes = [models.Index(fields=["status", "used_at"], name="sandboxes_by_use")]

    def __str__(self) -> str:
        return f"{self.provider}:{self.provider_id}"


AWAKE = (Sandbox.Status.RUNNING, Sandbox.Status.FALLING_ASLEEP)
# The live group that is told when a sandbox starts.
DISK_WATCHERS = "disk-watchers"
DISK_FULL_NOTED_EVERY = timedelta(seconds=15)


class Uptime(models.Model):
    """A period in which a sandbox was running."""

    sandbox = models.ForeignKey(Sandbox, models.CASCADE, related_name="uptimes")
    started_at = models.DateTimeField(default=timezone.now)
    seen_at = models.DateTimeField(default=timezone.now, help_text="When it last had them.")
    stopped_at = models.DateTimeField(null=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["sandbox"], condition=models.Q(stopped_at=None), name="one_open_uptime"
            )
        ]

    def __str__(self) -> str:
        return f"{self.sandbox_id} from {self.started_at:%Y-%m-%d %H:%M}"


class Installation(models.Model):
    """The id of this Foundry server, which tells its containers from another's on one engine."""

    id = models.PositiveSmallIntegerField(primary_key=True, default=1)
    label = models.UUIDField(default=uuid4)

    class Meta:
        constraints = [models.CheckConstraint(condition=models.Q(id=1), name="one_installation")]

    def __str__(self) -> str:
        return self.label.hex
