"""State that differs between two people who look at the same task."""

from uuid import uuid4

from django.db import models
from django.utils import timezone

from foundry.core.shapes import ShapedField
from users.models.identity import User
from users.shapes import ReviewComment


class SessionState(models.Model):
    user = models.ForeignKey(User, models.CASCADE, related_name="session_states")
    task_id = models.UUIDField(db_index=True)
    session_id = models.UUIDField()
    opened_at = models.DateTimeField(null=True, help_text="The latest is the active tab.")
    unread = models.BooleanField(default=False)

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["user", "task_id", "session_id"], name="one_session_state"
            )
        ]

    def __str__(self) -> str:
        return f"{self.user_id} in {self.session_id}"


class OpenShell(models.Model):
    """A person's terminal in a task's sandbox. It outlives their tabs, and may have exited."""

    user = models.ForeignKey(User, models.CASCADE, related_name="shells")
    organization_id = models.BigIntegerField()
    task_id = models.UUIDField()
    terminal_id = models.CharField(max_length=50, blank=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["user", "task_id"], name="one_shell")]

    def __str__(self) -> str:
        return f"{self.user_id} in {self.task_id}"


class ViewedFile(models.Model):
    """A changed file that a person marked as viewed. The mark lapses when its diff changes."""

    user = models.ForeignKey(User, models.CASCADE, related_name="viewed_files")
    task_id = models.UUIDField()
    path_digest = models.CharField(max_length=64, help_text="A path can be too long to index.")
    change_digest = models.CharField(max_length=64, help_text="Of the blobs and modes viewed.")

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["user", "task_id", "path_digest"], name="one_viewed_file"
            )
        ]

    def __str__(self) -> str:
        return f"{self.user_id} in {self.task_id}"


class Draft(models.Model):
    """A message that a person has not sent yet. `place` is the draft's key."""

    user = models.ForeignKey(User, models.CASCADE, related_name="drafts")
    place = models.CharField(max_length=60, help_text="session:<id>, or org:<id> for a new task.")
    text = models.TextField(blank=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["user", "place"], name="one_draft")]

    def __str__(self) -> str:
        return self.place


class DraftAttachment(models.Model):
    """A file or a review comment that goes with this person's next message."""

    id = models.UUIDField(primary_key=True, default=uuid4)
    draft = models.ForeignKey(Draft, models.CASCADE, related_name="attachments")
    name = models.CharField(max_length=200)
    file = models.FileField(blank=True)
    media_type = models.CharField(max_length=100, blank=True)
    comment = ShapedField(
        ReviewComment, null=True, help_text="path, side, start, end, quote and text"
    )
    created_at = models.DateTimeField(default=timezone.now)

    class Meta:
        ordering = ["created_at"]

    def __str__(self) -> str:
        return self.name
