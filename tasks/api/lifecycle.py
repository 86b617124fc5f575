from datetime import datetime
from functools import partial
from uuid import UUID

from ninja import Field, Router, Schema

from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from tasks.api import schemas
from tasks.creation.virtual_tasks import open_task
from tasks.lifecycle import actions
from tasks.models import Operation, Task, TaskSandbox
from tasks.operations.idempotency import once
from tasks.operations.rebuild import rebuild_sandbox
from tasks.operations.schemas import AcceptedOut
from tasks.operations.sleep import sleep_task
from tasks.workspace.wake import request_wake
from users.http import AuthenticatedRequest

router = Router(tags=["sandboxes"])


class RebuildIn(Schema):
    discard: bool = Field(False, description="Start from what was last pushed, not the saved work.")


class SandboxOut(Schema):
    id: UUID = Field(alias="sandbox_id")
    provider: str = Field(alias="sandbox.provider")
    status: str = Field(alias="sandbox.status")
    error: str = Field(alias="sandbox.error")
    created_at: datetime = Field(alias="sandbox.created_at")
    active: bool
    restored_from: datetime | None = Field(
        description="When the work that it began with was saved."
    )
    ending: str = Field(description="Empty, `lost`, `rebuilt`, `failed` or `archived`.")
    save_error: str = Field(description="Why its work could not be saved the last time.")


@router.get("/tasks/{task_id}/sandboxes", response=Listing[SandboxOut])
def list_sandboxes(
    request: AuthenticatedRequest, task_id: UUID, after: str | None = None
) -> Page[TaskSandbox]:
    """The task's sandboxes, newest first."""
    links = open_task(request.user, task_id).sandboxes.select_related("sandbox")
    return paginate(links, "-id", after=after)


@router.post("/tasks/{task_id}/sleep", response={202: AcceptedOut})
def sleep(request: AuthenticatedRequest, task_id: UUID) -> Operation:
    """Save the work and stop the sandbox, after any running turn. Its disk is kept."""
    task = open_task(request.user, task_id)
    return once(request, task, partial(sleep_task, task, by=request.user))


@router.post("/tasks/{task_id}/wake", response={202: None})
def wake(request: AuthenticatedRequest, task_id: UUID) -> None:
    """Start a sleeping sandbox. A message does so by itself."""
    request_wake(open_task(request.user, task_id))


@router.post("/tasks/{task_id}/rebuild", response={202: AcceptedOut})
def rebuild(
    request: AuthenticatedRequest, task_id: UUID, body: RebuildIn | None = None
) -> Operation:
    """Replace the sandbox with a new one, from the present image and setup script."""
    task, discard = open_task(request.user, task_id), bool(body and body.discard)
    ask = partial(rebuild_sandbox, task, discard=discard, by=request.user)
    return once(request, task, ask)


@router.post("/tasks/{task_id}/unarchive", response=schemas.TaskOut)
def unarchive(request: AuthenticatedRequest, task_id: UUID) -> Task:
    """Open the task again. A sandbox with its saved work follows in the queue."""
    actions.unarchive_task(open_task(request.user, task_id), by=request.user)
    return open_task(request.user, task_id)
