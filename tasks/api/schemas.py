"""What the API's routes for tasks, sessions and messages take and return."""

from datetime import datetime
from typing import Annotated, Any, Literal
from uuid import UUID

from django.conf import settings
from django.urls import reverse
from ninja import Field, Schema
from pydantic import BaseModel, ConfigDict

from organizations.models import TaskStatus
from sandboxes.agents import AGENTS
from tasks.core.selectors import active_session
from tasks.inbox.forms import LONGEST_SEARCH
from tasks.models import LastMerge, Mode, Session, Task, Turn
from users.actions.workspace import MOST_ATTACHMENTS

AttachmentIds = Annotated[list[UUID], Field(max_length=MOST_ATTACHMENTS)]


class SessionIn(Schema):
    agent: str | None = Field(None, description=f"One of {', '.join(AGENTS)}.")
    model: str | None = None
    mode: str | None = Field(None, description="ask, plan or auto")

    def chosen(self) -> dict[str, str]:
        return {"agent": self.agent or "", "model": self.model or "", "mode": self.mode or ""}


class TaskIn(SessionIn):
    repo: str
    prompt: str
    base: str | None = None
    branch: str | None = Field(None, description="By default, one is made from the prompt.")
    attachments: AttachmentIds = []


class TaskFilters(Schema):
    q: str = Field("", max_length=LONGEST_SEARCH, description="Words of its title or branch.")
    repo: UUID | None = None
    status: TaskStatus | Literal["active"] | None = Field(
        None, description="`active`: not archived."
    )
    owner: str = Field("", description="An email address.")
    branch: str = ""
    id: str = Field("", pattern="^[0-9a-fA-F-]{0,36}$", description="How its id begins.")


class SessionChangeIn(Schema):
    title: str | None = None
    model: str | None = Field(None, description="Empty leaves the choice to the agent.")
    mode: str | None = Field(None, description="ask, plan or auto")


class RetryIn(Schema):
    base: str | None = Field(None, description="Mends a mistyped base, while there is no clone.")


class TitleIn(Schema):
    title: str


class CommitMessageOut(Schema):
    message: str
    hooks: bool = Field(description="Whether the repository wants its commit hooks run.")
    uncommitted: bool = Field(description="Whether a push has anything to commit.")


class MessageIn(Schema):
    text: str


class NewMessageIn(MessageIn):
    attachments: AttachmentIds = []


class MessageOut(Schema):
    id: UUID
    text: str
    status: Turn.Status
    outcome: str


class SessionOut(Schema):
    id: UUID
    title: str
    agent: str
    model: str
    mode: Mode
    status: TaskStatus
    last_seq: int = Field(description="Of its latest event.")


class SessionDetailOut(SessionOut):
    waiting: list[MessageOut] = Field(description="They enter the events as each one starts.")
    running: MessageOut | None = Field(description="The one that is being answered.")

    @staticmethod
    def resolve_waiting(session: Session) -> list[Turn]:
        return list(session.turns.filter(claim__held=False).order_by("claim"))

    @staticmethod
    def resolve_running(session: Session) -> Turn | None:
        return session.turns.filter(claim__held=True).first()


class SummaryOut(Schema):
    id: UUID
    title: str
    branch: str
    status: TaskStatus
    virtual: bool
    repo: UUID = Field(alias="repository_id")
    repo_name: str = Field(alias="repository_name")
    owner_name: str
    additions: int
    deletions: int
    pull_number: int | None
    pull_state: str
    checks: str
    updated_at: datetime


class TaskOut(Schema):
    id: UUID
    url: str
    title: str
    repo: UUID = Field(alias="repository_id")
    branch: str
    base: str = Field(description="Empty until the repository has named its default branch.")
    base_commit: str = Field(
        default="", description="That its own work starts from; empty until it is known."
    )
    merged_commit: str | None = Field(
        default=None, description="While all of its work is merged: as which."
    )
    status: TaskStatus
    error: str
    hold: str = Field(description="While its status is `held`, the limit that was reached.")
    owner: str = Field(alias="owner.email")
    fork_ref: str = Field(description="For a pull request from a fork: where git finds its head.")
    sessions: list[SessionOut]
    active_session: UUID = Field(description="The one that you had open last.")
    rescued_work: str | None = Field(description="Where to get what was unpushed when archived.")

    @staticmethod
    def resolve_url(task: Task) -> str:
        return settings.FOUNDRY_URL + task.get_absolute_url()

    @staticmethod
    def resolve_base(task: Task) -> str:
        return task.base or task.repository.default_branch

    @staticmethod
    def resolve_merged_commit(task: Task) -> str | None:
        merges = LastMerge.objects.filter(task=task).values_list("commit", flat=True)
        return merges.first() if task.merged_at else None

    @staticmethod
    def resolve_sessions(task: Task) -> list[Session]:
        return list(task.sessions.filter(closed_at=None))

    @staticmethod
    def resolve_active_session(task: Task, context: dict[str, Any]) -> UUID:
        return active_session(context["request"].user, task).pk

    @staticmethod
    def resolve_rescued_work(task: Task) -> str | None:
        path = reverse("api:rescued_work", args=[task.pk])
        return settings.FOUNDRY_URL + path if task.rescued_work else None


class EventOut(BaseModel):
    """Each kind has further fields of its own; docs/api.md lists them."""

    model_config = ConfigDict(extra="allow")

    seq: int
    kind: str
    at: datetime
    turn: UUID | None


class EventsOut(Schema):
    items: list[EventOut]
    next: int | None


class PermissionIn(Schema):
    allow: bool | None = Field(None, description="Allows or denies this one request.")
    option: str | None = Field(None, description="Instead, the id of one of the event's `options`.")


class AnswerIn(Schema):
    values: dict[str, list[str]] | None = Field(description="By field name; null declines.")
