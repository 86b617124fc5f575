"""Sessions, their turns, and the requests that an agent makes during a turn."""

from uuid import uuid4

from django.db import models
from django.urls import reverse
from django.utils import timezone

from foundry.core.shapes import ShapedField
from foundry.core.tool_titles import headline
from organizations.models import TaskStatus
from tasks.models.tasks import Task
from tasks.shapes.sessions import (
    FormValues,
    MessageAttachment,
    OfferedModel,
    RequestDetails,
    SlashCommand,
    StoredState,
    Usage,
)
from users.models import User


class Mode(models.TextChoices):
    AUTO = "auto"
    ASK = "ask"
    PLAN = "plan"


class Outcome(models.TextChoices):
    DONE = "done"
    CANCELLED = "cancelled"
    FAILED = "failed"
    INTERRUPTED = "interrupted"


class Session(models.Model):
    """One conversation with one agent. A task's sessions share its work tree."""

    id = models.UUIDField(primary_key=True, default=uuid4)
    task = models.ForeignKey(Task, models.CASCADE, related_name="sessions")
    title = models.CharField(max_length=60)
    agent = models.CharField(max_length=20)
    model = models.CharField(max_length=200, blank=True, help_text="Empty for the agent's choice.")
    mode = models.CharField(max_length=10, choices=Mode)
    status = models.CharField(max_length=20, choices=TaskStatus, default=TaskStatus.IDLE)
    last_outcome = models.CharField(max_length=20, choices=Outcome, blank=True)
    last_seq = models.PositiveBigIntegerField(default=0)
    # Saved with each streamed chunk, so `State.load` checks it instead.
    agent_state = ShapedField(
        StoredState, check=False, default=dict, help_text="The process, and the stream's cursor."
    )
    offered_models = ShapedField(list[OfferedModel], default=list)
    commands = ShapedField(
        list[SlashCommand], default=list, help_text="The agent's own slash commands."
    )
    news = ShapedField(
        list[str], default=list, help_text="What the agent is told with the next message."
    )
    created_at = models.DateTimeField(default=timezone.now)
    closed_at = models.DateTimeField(null=True)

    class Meta:
        ordering = ["created_at"]

    def __str__(self) -> str:
        return self.title

    def get_absolute_url(self) -> str:
        return reverse("session", args=[self.task_id, self.pk])


class Turn(models.Model):
    """A message, and the agent's work on it."""

    class Status(models.TextChoices):
        WAITING = "waiting"  # for the work tree
        STARTING = "starting"  # a job prepares the sandbox
        RUNNING = "running"  # a runner follows the agent
        FINISHING = "finishing"  # a job checkpoints the work tree, if the runner could not
        ENDED = "ended"

    id = models.UUIDField(primary_key=True, default=uuid4)
    session = models.ForeignKey(Session, models.CASCADE, related_name="turns")
    author = models.ForeignKey(User, models.PROTECT, related_name="+")
    text = models.TextField(blank=True)
    attachments = ShapedField(
        list[MessageAttachment], default=list, help_text="Stored files and review comments."
    )
    news = ShapedField(list[str], default=list)
    model = models.CharField(max_length=200, blank=True)
    mode = models.CharField(max_length=10, choices=Mode)
    idempotency_key = models.CharField(max_length=200, blank=True)

    status = models.CharField(max_length=20, choices=Status, default=Status.WAITING)
    place = models.PositiveIntegerField(
        null=True, help_text="In line for a sandbox; 0 if it has one."
    )
    direct = models.BooleanField(
        default=False, help_text="It went straight to a runner, with no job to start it."
    )
    stop_requested = models.BooleanField(default=False)
    stop_reason = models.TextField(blank=True, help_text="Empty if a person stopped it.")
    outcome = models.CharField(max_length=20, choices=Outcome, blank=True)
    error = models.TextField(blank=True)
    lacks_plan = models.BooleanField(default=False, help_text="In plan mode, and none came of it.")
    usage = ShapedField(Usage, default=dict)
    lease = models.PositiveIntegerField(default=0, help_text="Rises with each runner to hold it.")
    leased_until = models.DateTimeField(default=timezone.now)

    seq = models.PositiveBigIntegerField(null=True, help_text="Its place in the transcript.")
    tree_before = models.CharField(max_length=64, blank=True)
    tree_after = models.CharField(max_length=64, blank=True)
    created_at = models.DateTimeField(default=timezone.now)
    started_at = models.DateTimeField(null=True)
    running_since = models.DateTimeField(null=True, help_text="When it was handed to a runner.")
    ended_at = models.DateTimeField(null=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["session", "author", "idempotency_key"],
                condition=~models.Q(idempotency_key=""),
                name="one_turn_per_author_and_key",
            )
        ]
        indexes = [
            models.Index(fields=["status", "leased_until"], name="turns_to_run"),
            models.Index(fields=["session", "seq"], name="turns_in_order"),
        ]

    def __str__(self) -> str:
        return f"Turn {self.pk}"

    @property
    def attached(self) -> list[MessageAttachment]:
        return MessageAttachment.load_all(self.attachments)

    @property
    def typed_usage(self) -> Usage:
        return Usage.load(self.usage)

    @property
    def takes_answers(self) -> bool:
        return self.status == self.Status.RUNNING and not self.stop_requested


class AgentRequest(models.Model):
    """A permission request or a question, which an agent puts to a person."""

    class Kind(models.TextChoices):
        PERMISSION = "permission"
        QUESTION = "question"

    id = models.UUIDField(primary_key=True, default=uuid4)
    turn = models.ForeignKey(Turn, models.CASCADE, related_name="requests")
    kind = models.CharField(max_length=20, choices=Kind)
    asked = ShapedField(RequestDetails, help_text="As the agent sent it, with the agent's own id.")
    blocking = models.BooleanField(default=True, help_text="Whether the agent waits for it.")
    passed_on = models.BooleanField(default=False, help_text="Kept only if it does not wait.")
    answer = ShapedField(
        str | FormValues, null=True, help_text="An option's id, or values; null declines."
    )
    answered_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    asked_at = models.DateTimeField(default=timezone.now)
    answered_at = models.DateTimeField(null=True, help_text="Or when the agent withdrew it.")

    def __str__(self) -> str:
        return f"{self.kind} {self.pk}"

    @property
    def details(self) -> RequestDetails:
        return RequestDetails.load(self.asked)

    @property
    def summary(self) -> str:
        details = self.details
        # Every non-blocking question has the same message, so its first field says more.
        if not self.blocking and details.fields:
            return details.fields[0].description or details.fields[0].label
        return headline(self.asked) or details.message
