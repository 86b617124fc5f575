"""What the API's routes for operations take and return. The API calls an operation a job."""

from typing import Any, Literal
from uuid import UUID

from ninja import Field, Schema

from foundry.core.api import Id
from tasks.models import Operation
from tasks.models.operations import operation_kinds
from tasks.operations.selectors import awaits_worker


class SeenPullIn(Schema):
    number: Id | None = Field(default=None, description="The pull request that you saw.")


class CommitIn(Schema):
    message: str | None = Field(default=None, description="By default, the proposed one.")
    hooks: bool | None = Field(default=None, description="Run the repository's commit hooks.")


class MergeIn(SeenPullIn, CommitIn):
    method: str | None = Field(default=None, description="merge, squash, rebase or fast-forward")
    sha: str | None = Field(default=None, description="The pull request's head, as you saw it.")
    tree: str | None = Field(default=None, description="The `tree` of the changes that you saw.")
    allow_markers: bool | None = Field(
        default=None, description="Even if it adds conflict markers."
    )
    below: list[Id] | None = Field(
        default=None, max_length=100, description="Those under it in a stack, to merge with it."
    )


class SyncIn(Schema):
    method: str | None = Field(None, description="merge or rebase; by default, the repository's.")


class UndoIn(Schema):
    force: bool = Field(False, description="Even if that takes back later work.")


class ArchiveIn(Schema):
    discard: bool = Field(False, description="Go ahead without keeping unpushed work.")


class RewindIn(Schema):
    before: bool = False


class AcceptedOut(Schema):
    job: UUID = Field(alias="pk")


def _list_kinds(schema: dict[str, Any]) -> None:
    schema["enum"] = list(operation_kinds())


class JobOut(Schema):
    id: UUID
    task: UUID | None = Field(default=None, alias="task_id")
    kind: str = Field(json_schema_extra=_list_kinds)
    status: Operation.Status
    error: str
    summary: str = Field("", alias="result.summary")
    warnings: list[str] = Field([], alias="result.warnings")
    conflicts: list[str] = Field([], alias="result.conflicts")
    commit: str = Field("", alias="result.commit", description="That it pushed, or merged as.")
    output: str = Field("", alias="result.output", description="Of a hook or server that refused.")
    reason: str = Field(default="", description="The error without that output.")
    next_step: Operation.NextStep | Literal[""] = Field(default="", description="What would help.")

    @staticmethod
    def resolve_status(operation: Operation) -> str:
        return Operation.Status.QUEUED if awaits_worker(operation) else operation.status

    @staticmethod
    def resolve_reason(operation: Operation) -> str:
        reason = operation.typed_result.reason
        return operation.error if reason is None else reason
