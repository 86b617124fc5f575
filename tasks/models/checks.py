"""The runs of a repository's check command in a task."""

from uuid import uuid4

from django.db import models
from django.utils import timezone

from foundry.core.shapes import ShapedField
from tasks.models.sessions import Turn
from tasks.models.tasks import Task
from users.models import User


class CheckRun(models.Model):
    """One run, whose result holds for its tree and command. Change it under the task's lock."""

    class Status(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        PASSED = "passed"
        FAILED = "failed"
        INCONCLUSIVE = "inconclusive"  # the files changed while it ran
        STOPPED = "stopped"  # by a person, or by a newer run
        ERROR = "error"  # it could not start, or lost its sandbox

    ACTIVE = (Status.QUEUED, Status.RUNNING)

    id = models.UUIDField(primary_key=True, default=uuid4)
    task = models.ForeignKey(Task, models.CASCADE, related_name="check_runs")
    author = models.ForeignKey(
        User, models.PROTECT, related_name="+", help_text="The task's owner, if it is automatic."
    )
    automatic = models.BooleanField(default=False, help_text="Whether a turn's end started it.")
    status = models.CharField(max_length=20, choices=Status, default=Status.QUEUED)
    command = models.TextField()
    tree = models.CharField(max_length=64, blank=True, help_text="The files that it began on.")
    tree_after = models.CharField(max_length=64, blank=True)
    exit_code = models.PositiveSmallIntegerField(null=True)
    detail = models.TextField(blank=True, help_text="What it waits for, or why it ended so.")
    written = ShapedField(
        list[str], default=list, help_text="Files that changed while no other work was done."
    )
    log = models.TextField(blank=True, help_text="Its end, with secrets masked.")
    sent = models.ForeignKey(
        Turn, models.SET_NULL, null=True, related_name="+", help_text="Its message to the agent."
    )
    not_sent = models.TextField(blank=True, help_text="Why it did not go to the agent by itself.")
    created_at = models.DateTimeField(default=timezone.now)
    started_at = models.DateTimeField(null=True)
    ended_at = models.DateTimeField(null=True)

    class Meta:
        ordering = ["-created_at"]

    def __str__(self) -> str:
        return f"Check in {self.task_id} ({self.status})"

    @property
    def is_active(self) -> bool:
        return self.status in self.ACTIVE

    @property
    def seconds(self) -> float | None:
        if not (self.started_at and self.ended_at):
            return None
        return (self.ended_at - self.started_at).total_seconds()
