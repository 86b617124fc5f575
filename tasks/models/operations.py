"""Operations, and the definition that each kind of operation registers."""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar
from uuid import uuid4

from django.db import models
from django.utils import timezone
from django.utils.module_loading import import_string

from foundry.core.shapes import JsonObject, ShapedField
from tasks.models.tasks import Task
from tasks.shapes.operations import OperationArguments, OperationResult
from users.models import User

if TYPE_CHECKING:
    from foundry.core.jobs import Run

Arguments = TypeVar("Arguments", bound=OperationArguments)


@dataclass(frozen=True, kw_only=True)
class OperationKind(Generic[Arguments]):
    """All that the work queue, the pages and the inspector know about one kind of operation."""

    # Stored in `Operation.kind`, so it has at most 20 characters and never changes.
    name: str
    # Begins sentences on the task's page: "Push failed."
    label: str
    # Completes "Sync waits for ... to finish". The default is "the" and the name.
    noun: str = ""
    # The audit action of a success. That of a failure is "<name>.failed".
    audited_as: str

    arguments: type[Arguments]
    result: type[OperationResult] = OperationResult
    # Does the work, in a job, while the operation holds the work tree. It may be called again
    # after a crash, so whatever must happen once goes in a step.
    run: Callable[["Run", Task, "Operation", Arguments], OperationResult]

    # The sandbox is woken or rebuilt before `run`.
    needs_files: bool = True
    # A snapshot is saved afterwards.
    changes_work_tree: bool = False
    # The author must still have write access when the operation begins.
    writes_to_remote: bool = False
    # An equal request counts as a double click while the first is queued or running. With this
    # set it does only while the first is queued, since the files may have been edited meanwhile.
    depends_on_edits: bool = False

    # These run in the transaction that ends the operation. The task is locked, and saved after.
    on_success: Callable[[Task, "Operation"], None] | None = None
    on_end: Callable[[Task, "Operation"], None] | None = None
    # Raises if this person may not overrule the operation.
    check_overrule: Callable[[Task, User], None] | None = None
    # The action with which the inspector retries a failed operation. Set it only where the
    # request is still right however the task has changed since.
    repeat_with: Callable[..., "Operation"] | None = None

    def run_stored(self, run: "Run", task: Task, operation: "Operation") -> JsonObject:
        """Call `run` with the stored arguments, and return its result as JSON."""
        return self.run(run, task, operation, self.arguments.load(operation.arguments)).dump()


def operation_kinds() -> dict[str, OperationKind[Any]]:
    """Every registered kind, by name. The first call in a process imports their modules."""
    # By path, because those modules import the models and the work queue, which call this.
    kinds: dict[str, OperationKind[Any]] = import_string("tasks.operations.kinds.KINDS")
    return kinds


def kind_choices() -> list[tuple[str, str]]:
    """A migration names this function and not its values, so a new kind needs no migration."""
    return [(kind.name, kind.label) for kind in operation_kinds().values()]


class Operation(models.Model):
    """Work other than a turn that needs the work tree to itself. The API calls it a job."""

    class Kind(models.TextChoices):
        """Names for querying by kind. A new kind needs none: `operation_kinds` has them all."""

        PUSH = "push"
        SYNC = "sync"
        MERGE = "merge"
        REWIND = "rewind"
        REVERT = "revert"
        EDIT = "edit"
        ABORT = "abort"
        ARCHIVE = "archive"
        SLEEP = "sleep"
        REBUILD = "rebuild"
        OPEN_PULL = "open_pull"
        READY = "ready"
        MERGE_PULL = "merge_pull"

        @enum.property
        def label(self) -> str:
            return operation_kinds()[self.value].label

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
        RUN_CHECK = "run_check", "Run the check"

    id = models.UUIDField(primary_key=True, default=uuid4)
    task = models.ForeignKey(Task, models.CASCADE, related_name="operations")
    author = models.ForeignKey(User, models.PROTECT, related_name="+")
    kind = models.CharField(max_length=20, choices=kind_choices)
    arguments = ShapedField(OperationArguments, default=dict)
    status = models.CharField(max_length=20, choices=Status, default=Status.QUEUED)
    result = ShapedField(OperationResult, default=dict)
    error = models.TextField(blank=True)
    dismissed = models.BooleanField(default=False, help_text="Its outcome no longer shows.")
    created_at = models.DateTimeField(default=timezone.now)
    ended_at = models.DateTimeField(null=True)

    def __str__(self) -> str:
        return f"{self.kind} ({self.status})"

    @property
    def definition(self) -> OperationKind[Any]:
        return operation_kinds()[self.kind]

    @property
    def typed_arguments(self) -> OperationArguments:
        """The arguments that all kinds share."""
        return OperationArguments.load(self.arguments)

    @property
    def typed_result(self) -> OperationResult:
        """The part of the result that all kinds share."""
        return OperationResult.load(self.result)

    @property
    def is_automatic(self) -> bool:
        """Whether Foundry requested it, and no person did. `author` is then the task's owner."""
        arguments = self.typed_arguments
        return arguments.pull_ended or arguments.for_reader

    @property
    def error_names_it(self) -> bool:
        """Whether the error says which operation failed, so that the page need not."""
        named = self.error.startswith(("Could not ", self.get_kind_display()))
        return named or self.typed_result.is_harmless

    @property
    def next_step(self) -> str:
        """A `NextStep`, or ""."""
        result = self.typed_result
        implied = {
            "ask_agent": result.conflicts,
            "push": result.needs_push,
            "sync": result.needs_sync,
        }
        return result.next_step or next((step for step, applies in implied.items() if applies), "")


class OperationKey(models.Model):
    """The idempotency key with which a person requested an operation."""

    operation = models.ForeignKey(Operation, models.CASCADE, related_name="keys")
    user = models.ForeignKey(User, models.CASCADE, related_name="+")
    key = models.CharField(max_length=200)

    def __str__(self) -> str:
        return f"Key of {self.operation_id}"
