"""The API for a task's services. The repository's environment defines them."""

from typing import Literal
from uuid import UUID

from ninja import Field, Router, Schema

from foundry.core.api import Listing
from tasks.core.access import access_task
from tasks.services import actions
from tasks.services.running import log_of
from tasks.services.selectors import access_service, overview_of
from users.http import AuthenticatedRequest

router = Router(tags=["environments"])


class ServiceSchema(Schema):
    name: str
    command: str = Field(description="Bash runs it in the work tree.")
    port: int | None = Field(None, description="The port that it listens on, given as `$PORT`.")


class ServiceOut(Schema):
    name: str
    command: str
    port: int | None = Field(description="The port that it has, which may not be the stated one.")
    status: Literal["stopped", "waiting", "starting", "running", "restarting", "exited", "crashed"]
    exit_code: int | None


class LogOut(Schema):
    log: str


@router.get("/tasks/{task_id}/services", response=Listing[ServiceOut])
def list_services(request: AuthenticatedRequest, task_id: UUID) -> dict[str, object]:
    """All are `stopped` while the task sleeps."""
    return {"items": overview_of(access_task(request.user, task_id)).services, "next": None}


@router.get("/tasks/{task_id}/services/{service_name}/log", response=LogOut)
def get_service_log(request: AuthenticatedRequest, task_id: UUID, service_name: str) -> LogOut:
    """The last 500 lines since the sandbox started, with secrets masked."""
    task = access_task(request.user, task_id)
    return LogOut(log=log_of(task, access_service(task, service_name).name))


@router.post("/tasks/{task_id}/services/{service_name}/restart", response={204: None})
def restart_service(request: AuthenticatedRequest, task_id: UUID, service_name: str) -> None:
    """This wakes a sleeping task."""
    actions.restart_service(access_task(request.user, task_id), service_name, by=request.user)
