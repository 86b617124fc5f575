from django.db import models
from django.db.models import Q
from django.utils import timezone
from pydantic import JsonValue

from foundry.core.job_step import JobStep
from foundry.core.shapes import JsonObject, ShapedField


class Job(models.Model):
    """One piece of queued work. Only `foundry.core.jobs` writes these rows."""

    class Status(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        DONE = "done"
        FAILED = "failed"

    class Position(models.TextChoices):
        """A job's position in its key's queue. Workers look only at the front."""

        LATER = "later"
        BEHIND = "behind"
        FRONT = "front"
        GONE = "gone"

    class Lane(models.TextChoices):
        QUICK = "quick"
        SLOW = "slow"

    name = models.CharField(max_length=100)
    key = models.CharField(max_length=200)
    # The keyword arguments of the job's function. `version` is their version.
    payload = ShapedField(JsonObject, default=dict)
    version = models.PositiveSmallIntegerField(default=1)

    status = models.CharField(max_length=10, choices=Status, default=Status.QUEUED)
    place = models.CharField(max_length=10, choices=Position)
    lane = models.CharField(max_length=10, choices=Lane)
    # When a worker may next take the job. While it runs, that is the end of its lease.
    due_at = models.DateTimeField()
    worker = models.CharField(max_length=100, blank=True)
    attempt = models.PositiveIntegerField(default=1)
    # How often its worker died. A crash uses no attempt.
    crashes = models.PositiveIntegerField(default=0)
    # The fencing token. Each claim increments it, and a write with an older value is rejected.
    claims = models.PositiveIntegerField(default=0)

    steps = ShapedField(list[JobStep], default=list)
    result = ShapedField(JsonValue, null=True)
    error = models.TextField(blank=True)
    cancellation = models.TextField(blank=True, help_text="Set by hand: why it is to fail.")

    created_at = models.DateTimeField(default=timezone.now)
    started_at = models.DateTimeField(null=True)
    finished_at = models.DateTimeField(null=True, db_index=True)
    retried_at = models.DateTimeField(null=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["key"], condition=Q(place="front"), name="one_front_job_per_key"
            ),
            models.CheckConstraint(
                condition=~Q(status="running") | Q(place="front"), name="only_front_jobs_run"
            ),
        ]
        indexes = [
            models.Index(fields=["place", "lane", "due_at"], name="jobs_due"),
            models.Index(fields=["key", "place", "id"], name="jobs_of_key"),
            models.Index(fields=["status", "id"], condition=Q(status="failed"), name="jobs_failed"),
            models.Index(
                fields=["key", "status", "id"],
                condition=Q(status="failed"),
                name="jobs_failed_of_key",
            ),
        ]

    def __str__(self) -> str:
        return f"{self.name} #{self.pk} on {self.key}"


class Tally(models.Model):
    """A count of jobs or turns with the same outcome. See `foundry.core.tallies`."""

    subject = models.CharField(max_length=20)
    name = models.CharField(max_length=100)
    outcome = models.CharField(max_length=20)
    bucket = models.PositiveSmallIntegerField(help_text="The range that each one’s duration is in.")
    count = models.PositiveBigIntegerField(default=1)
    seconds = models.FloatField(help_text="Of all of them together.")

    class Meta:
        verbose_name_plural = "tallies"

    def __str__(self) -> str:
        return f"{self.count} × {self.name} {self.outcome}"


class Submission(models.Model):
    """A submitted form and, later, its response. See `foundry.core.idempotency`."""

    key = models.CharField(max_length=64, primary_key=True, help_text="Of its token and content.")
    form = models.CharField(max_length=64, db_index=True, help_text="Of its token alone.")
    sealed_answer = models.TextField(blank=True)
    created_at = models.DateTimeField(default=timezone.now, db_index=True)

    def __str__(self) -> str:
        return f"Sent at {self.created_at}"
