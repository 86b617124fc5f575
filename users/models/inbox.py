"""A person's feed and notifications. Tasks belong to a higher app, so they appear as bare ids."""

from django.db import models
from django.utils import timezone

from users.models.identity import User


class FeedItem(models.Model):
    """A task's place in one person's sidebar. It holds nothing of the task itself."""

    user = models.ForeignKey(User, models.CASCADE, related_name="feed")
    organization_id = models.BigIntegerField()
    task_id = models.UUIDField()
    bumped_at = models.DateTimeField(default=timezone.now)
    reason = models.CharField(max_length=30)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["user", "task_id"], name="one_feed_item")]
        indexes = [models.Index(fields=["user", "organization_id", "-bumped_at"], name="sidebar")]

    def __str__(self) -> str:
        return f"{self.task_id} ({self.reason})"


class Notification(models.Model):
    class Kind(models.TextChoices):
        FINISHED = "agent_finished", "The agent finished"
        FAILED = "agent_failed", "The agent failed"
        NEEDS_INPUT = "needs_input", "The agent needs you"
        REVIEW_REQUESTED = "review_requested", "Review requested"
        COMMENTED = "pull_commented", "New comment"
        MERGED = "pull_merged", "Merged"
        DEQUEUED = "pull_dequeued", "Left the merge queue"
        FIXING_STOPPED = "fixing_stopped", "Automatic fixing stopped"
        BUDGET = "budget", "Budget"

    user = models.ForeignKey(User, models.CASCADE, related_name="notifications")
    organization_id = models.BigIntegerField()
    task_id = models.UUIDField()
    session_id = models.UUIDField(null=True)
    kind = models.CharField(max_length=30, choices=Kind)
    text = models.CharField(max_length=200, blank=True)
    created_at = models.DateTimeField(default=timezone.now)
    read_at = models.DateTimeField(null=True)

    class Meta:
        indexes = [models.Index(fields=["user", "read_at"], name="unread_notifications")]

    def __str__(self) -> str:
        return self.get_kind_display()
