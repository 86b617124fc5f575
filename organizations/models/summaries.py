from django.db import models
from django.urls import reverse
from django.utils import timezone

from organizations.models.members import Organization
from organizations.models.repositories import Repository


class TaskStatus(models.TextChoices):
    STARTING = "starting"
    WORKING = "working"
    NEEDS_INPUT = "needs_input", "Needs input"
    HELD = "held", "On hold"
    IDLE = "idle", "Done"
    FAILED = "failed"
    OPEN = "open", "Pull request"
    MERGED = "merged"
    CLOSED = "closed"
    ARCHIVED = "archived"


# The status of an archived task that has a pull request says how that ended.
IS_ARCHIVED = models.Q(archived=True) | models.Q(status=TaskStatus.ARCHIVED)


class TaskSummary(models.Model):
    """Everything that a list shows of a task, under the task's own id.

    The task keeps it current.
    """

    class PullState(models.TextChoices):
        OPEN = "open"
        DRAFT = "draft"
        MERGED = "merged"
        CLOSED = "closed"

    class Checks(models.TextChoices):
        PENDING = "pending"
        SUCCESS = "success"
        FAILURE = "failure"

    id = models.UUIDField(primary_key=True)
    organization = models.ForeignKey(Organization, models.CASCADE, related_name="task_summaries")
    repository = models.ForeignKey(Repository, models.PROTECT, related_name="task_summaries")
    title = models.CharField(max_length=200)
    branch = models.CharField(max_length=255)
    status = models.CharField(max_length=20, choices=TaskStatus)
    virtual = models.BooleanField(default=False)
    archived = models.BooleanField(default=False)
    active_since = models.DateTimeField(null=True, help_text="When it was made, or unarchived.")
    owner_id = models.BigIntegerField(null=True)
    owner_name = models.CharField(max_length=254, blank=True)
    additions = models.PositiveIntegerField(default=0)
    deletions = models.PositiveIntegerField(default=0)
    pull_number = models.PositiveIntegerField(null=True)
    pull_state = models.CharField(max_length=10, choices=PullState, blank=True)
    checks = models.CharField(max_length=10, choices=Checks, blank=True)
    updated_at = models.DateTimeField(default=timezone.now)

    class Meta:
        verbose_name_plural = "task summaries"
        indexes = [
            models.Index(fields=["organization", "-updated_at", "-id"], name="tasks_by_change"),
            # The index includes the title and the branch, so a search reads only the rows that
            # match.
            models.Index(
                fields=["organization", "repository", "-updated_at", "-id", "title", "branch"],
                name="tasks_by_repository",
            ),
            models.Index(fields=["repository", "branch"], name="tasks_by_branch"),
        ]

    def __str__(self) -> str:
        return self.title

    def get_absolute_url(self) -> str:
        return reverse("task", args=[self.pk])
