"""The API for a task's ports, and for opening the preview of one."""

from uuid import UUID

from ninja import Field, Router, Schema

from foundry.core.api import Listing
from foundry.core.errors import Conflict
from tasks.core.access import access_task
from tasks.previews import actions
from tasks.previews.addresses import Preview
from tasks.services.selectors import overview_of
from users.http import AuthenticatedRequest

router = Router(tags=["environments"])


class PortOut(Schema):
    port: int
    url: str = Field(description="The preview. A browser that is signed in to Foundry can open it.")
    service: str = Field(description="Empty if no service has the port.")


class PreviewLinkOut(Schema):
    url: str = Field(description="It signs one browser in to the preview, once, within a minute.")


@router.get("/tasks/{task_id}/ports", response=Listing[PortOut])
def list_ports(request: AuthenticatedRequest, task_id: UUID) -> dict[str, object]:
    """The ports that the task's own programs listen on. A sleeping task has none."""
    task, host = access_task(request.user, task_id), request.get_host()
    overview = overview_of(task)
    if overview.is_unreachable:
        raise Conflict(overview.problem)
    ports = [
        PortOut(
            port=each.port,
            url=Preview.seen_from(host, task.pk, each.port).url,
            service=each.service,
        )
        for each in overview.ports
    ]
    return {"items": ports, "next": None}


@router.post("/tasks/{task_id}/ports/{port}/open", response=PreviewLinkOut)
def open_preview(request: AuthenticatedRequest, task_id: UUID, port: int) -> PreviewLinkOut:
    """This wakes a sleeping task. Nothing needs to listen on the port yet."""
    task = access_task(request.user, task_id)
    preview = Preview.seen_from(request.get_host(), task.pk, port)
    return PreviewLinkOut(url=actions.open_preview(task, preview, by=request.user))
