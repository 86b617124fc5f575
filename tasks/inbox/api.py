from datetime import datetime
from uuid import UUID

from django.core.exceptions import ValidationError
from ninja import Field, Router, Schema

from foundry.core.api import Id, Listing
from foundry.core.paging import Page, paginate
from sandboxes.agents import AGENTS
from tasks.core.selectors import notifications_of
from tasks.inbox.actions import choose_defaults
from tasks.inbox.selectors import one_for_each_task
from users.actions.inbox import mark_all_read
from users.http import AuthenticatedRequest
from users.models import Notification, User

router = Router(tags=["inbox"])


class NotificationOut(Schema):
    id: int
    kind: str
    task: UUID = Field(alias="task_id")
    text: str
    read: bool
    at: datetime = Field(alias="created_at")

    @staticmethod
    def resolve_read(notification: Notification) -> bool:
        return notification.read_at is not None


class SeenIn(Schema):
    newest: Id = Field(description="The id of the newest one that you saw. Later ones stay unread.")


class DefaultsIn(Schema):
    agent: str = Field("", description="Empty: the first that the organization has a key for.")
    models: dict[str, str] = Field({}, description="By agent.")


class DefaultsOut(Schema):
    agent: str = Field(alias="default_agent")
    models: dict[str, str] = Field(alias="default_models")


@router.get("/notifications", response=Listing[NotificationOut])
def list_notifications(
    request: AuthenticatedRequest, after: str | None = None, by_task: bool = False
) -> Page[Notification]:
    """Newest first, from all of the person's organizations. `by_task` gives one for each task."""
    mine = notifications_of(request.user)
    return paginate(one_for_each_task(mine) if by_task else mine, "-id", after=after)


@router.post("/notifications/read", response={204: None})
def mark_notifications_read(request: AuthenticatedRequest, body: SeenIn) -> None:
    mark_all_read(body.newest, by=request.user)


@router.get("/me/defaults", response=DefaultsOut, tags=["account"])
def get_defaults(request: AuthenticatedRequest) -> User:
    """What your new tasks and sessions start with."""
    return request.user


@router.put("/me/defaults", response=DefaultsOut, tags=["account"])
def set_defaults(request: AuthenticatedRequest, body: DefaultsIn) -> User:
    if not body.models.keys() <= AGENTS.keys():
        raise ValidationError(f"Models are named by agent: {', '.join(AGENTS)}.")
    choose_defaults(body.agent, body.models, by=request.user)
    return request.user
