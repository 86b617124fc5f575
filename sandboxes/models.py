from uuid import uuid4

from django.db import models
from django.utils import timezone


class Sandbox(models.Model):
    class Status(models.TextChoices):
        STARTING = "starting"
        RUNNING = "running"
        ASLEEP = "asleep"
        DESTROYED = "destroyed"
        FAILED = "failed"

    id = models.UUIDField(primary_key=True, default=uuid4)
    provider = models.CharField(max_length=20)
    provider_id = models.CharField(max_length=100)
    status = models.CharField(max_length=20, choices=Status, default=Status.STARTING)
    address = models.CharField(max_length=200, blank=True, help_text="Where its daemon listens.")
    sealed_token = models.TextField(blank=True)
    error = models.TextField(blank=True)
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        verbose_name_plural = "sandboxes"
        constraints = [
            models.UniqueConstraint(fields=["provider", "provider_id"], name="one_sandbox_per_id")
        ]

    def __str__(self) -> str:
        return f"{self.provider}:{self.provider_id}"
