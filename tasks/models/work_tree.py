from typing import cast
from uuid import uuid4

from django.db import models
from django.utils import timezone

from tasks.models.sessions import Turn
from tasks.models.tasks import Task
from users.models import User


class Operation(models.Model):
    """Something other than a turn that needs the work tree to itself. The API calls it a job."""

    class Kind(models.TextChoices):
        PUSH = "push"
        SYNC = "sync"
        MERGE = "merge"
        REWIND = "rewind"
        REVERT = "revert"
        EDIT = "edit"
        ABORT = "abort", "Calling it off"
        ARCHIVE = "archive"
        SLEEP = "sleep", "Stopping the sandbox"
        REBUILD = "rebuild"
        OPEN_PULL = "open_pull", "Opening the pull request"
        READY = "ready", "Marking it ready"
        MERGE_PULL = "merge_pull", "Merge"

    class Status(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        DONE = "done"
        FAILED = "failed"

    class NextStep(models.TextChoices):
        """What would help after a failure."""

        SYNC = "sync"
        REBASE = "rebase", "Sync by rebase"
        MOVE = "move", "Move onto the new base"
        PUSH = "push"
        ASK_AGENT = "ask_agent", "Hand it to the agent"
        EDIT_MESSAGE = "edit_message", "Edit the message"
        ALLOW_MARKERS = "allow_markers", "Merge anyway"
        FORCE = "force", "Undo anyway"

    id = models.UUIDField(primary_key=True, default=uuid4)
    task = models.ForeignKey(Task, models.CASCADE, related_name="operations")
    author = models.ForeignKey(User, models.PROTECT, related_name="+")
    kind = models.CharField(max_length=20, choices=Kind)
    arguments = models.JSONField(default=dict)
    status = models.CharField(max_length=20, choices=Status, default=Status.QUEUED)
    result = models.JSONField(default=dict)
    error = models.TextField(blank=True)
    dismissed = models.BooleanField(default=False, help_text="Its outcome no longer shows.")
    created_at = models.DateTimeField(default=timezone.now)
    ended_at = models.DateTimeField(null=True)

    def __str__(self) -> str:
        return f"{self.kind} ({self.status})"

    @property
    def is_automatic(self) -> bool:
        """Whether Foundry asked for it by itself. Its author is then only the task's owner."""
        return bool(self.arguments.get("release") or self.arguments.get("for_reader"))

    @property
    def error_names_it(self) -> bool:
        """Whether the error already says what failed, as git's do."""
        named = self.error.startswith(("Could not ", self.get_kind_display()))
        return named or bool(self.result.get("is_harmless"))

    @property
    def next_step(self) -> str:
        """A `NextStep`, or ""."""
        implied = {"conflicts": "ask_agent", "needs_push": "push", "needs_sync": "sync"}
        steps = (step for key, step in implied.items() if self.result.get(key))
        return str(self.result.get("next_step") or next(steps, ""))


class OperationKey(models.Model):
    """The idempotency key with which a person asked for an operation."""

    operation = models.ForeignKey(Operation, models.CASCADE, related_name="keys")
    user = models.ForeignKey(User, models.CASCADE, related_name="+")
    key = models.CharField(max_length=200)

    def __str__(self) -> str:
        return f"Key of {self.operation_id}"


class ClaimQuerySet(models.QuerySet["Claim"]):
    def with_work(self) -> "ClaimQuerySet":
        return self.select_related("turn__author", "operation__author")


class Claim(models.Model):
    """A place in the line for a task's work tree. It is deleted when its work ends."""

    task = models.ForeignKey(Task, models.CASCADE, related_name="claims")
    turn = models.OneToOneField(Turn, models.CASCADE, null=True, related_name="claim")
    operation = models.OneToOneField(Operation, models.CASCADE, null=True, related_name="claim")
    held = models.BooleanField(default=False)
    through_inspector = models.BooleanField(
        default=False, help_text="A server administrator who is not a member asked for it."
    )

    objects = ClaimQuerySet.as_manager()

    class Meta:
        ordering = ["id"]
        constraints = [
            models.UniqueConstraint(
                fields=["task"], condition=models.Q(held=True), name="one_work_tree_holder"
            ),
            models.CheckConstraint(
                condition=models.Q(turn__isnull=True) ^ models.Q(operation__isnull=True),
                name="claim_is_turn_or_operation",
            ),
        ]

    def __str__(self) -> str:
        return str(self.turn or self.operation)

    @property
    def work(self) -> Turn | Operation:
        return cast(Turn | Operation, self.turn or self.operation)

    @property
    def author(self) -> User:
        return self.work.author
