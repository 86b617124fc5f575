from django.db import models
from django.urls import reverse
from django.utils import timezone

from organizations.models.members import Organization
from organizations.models.repositories import Repository


class TaskStatus(models.TextChoices):
    STARTING = "starting"
    WORKING = "working"
    NEEDS_INPUT = "needs_input", "Needs input"
    IDLE = "idle", "Done"
    FAILED = "failed"
    MERGED = "merged"
    ARCHIVED = "archived"


class TaskSummary(models.Model):
    """All that a list shows of a task, under the task's own id. The task keeps it current."""

    id = models.UUIDField(primary_key=True)
    organization = models.ForeignKey(Organization, models.CASCADE, related_name="task_summaries")
    repository = models.ForeignKey(Repository, models.PROTECT, related_name="task_summaries")
    title = models.CharField(max_length=200)
    branch = models.CharField(max_length=255)
    status = models.CharField(max_length=20, choices=TaskStatus)
    virtual = models.BooleanField(default=False)
    owner_id = models.BigIntegerField(null=True)
    owner_name = models.CharField(max_length=254, blank=True)
    additions = models.PositiveIntegerField(default=0)
    deletions = models.PositiveIntegerField(default=0)
    updated_at = models.DateTimeField(default=timezone.now)

    class Meta:
        verbose_name_plural = "task summaries"
        indexes = [
            models.Index(fields=["organization", "-updated_at", "-id"], name="tasks_by_change"),
            models.Index(fields=["repository", "-updated_at", "-id"], name="tasks_by_repository"),
        ]

    def __str__(self) -> str:
        return self.title

    def get_absolute_url(self) -> str:
        return reverse("task", args=[self.pk])
