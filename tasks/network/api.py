"""The API for an organization's network settings, and for the hosts that a task asked for."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from ninja import Field, Router, Schema

from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from organizations.access import access_organization
from organizations.models import Network, Organization
from organizations.networks import isolation_obstacle
from tasks.core.access import access_task
from tasks.models import HostContact
from tasks.network import actions, selectors
from users.http import AuthenticatedRequest

router = Router(tags=["network"])


class NetworkLimitsIn(Schema):
    default: str | None = Field(None, description="open, public, listed, off, or empty for none.")
    ceiling: str | None = Field(None, description="open, public, listed or off.")


class AllowIn(Schema):
    host: str
    port: int = Field(ge=1, le=65535)


class NetworkLimitsOut(Schema):
    default: Network | Literal[""] = Field(description="For new repositories. Empty if not set.")
    ceiling: Network = Field(description="No repository gets more than this.")
    obstacle: str = Field(description="Why this server can enforce only `open`, if that is so.")


class ContactOut(Schema):
    host: str
    port: int
    allowed: bool = Field(description="The answer at the time. A host can be listed with both.")
    count: int = Field(alias="total")
    refusal: HostContact.Refusal | Literal[""] = Field(description="The latest reason, if refused.")
    last_at: datetime


class AllowedOut(Schema):
    entry: str = Field(description="As it stands in the repository's `allowed_hosts`.")
    private: bool = Field(description="Whether it may have a private address.")


def _limits_of(organization: Organization) -> dict[str, str]:
    return {
        "default": organization.default_network,
        "ceiling": organization.network_ceiling,
        "obstacle": isolation_obstacle(),
    }


@router.get("/orgs/{slug}/network", response=NetworkLimitsOut)
def get_network_limits(request: AuthenticatedRequest, slug: str) -> dict[str, str]:
    return _limits_of(access_organization(request.user, slug))


@router.patch("/orgs/{slug}/network", response=NetworkLimitsOut)
def set_network_limits(
    request: AuthenticatedRequest, slug: str, body: NetworkLimitsIn
) -> dict[str, str]:
    """What is left out stays as it is. A lower ceiling narrows every repository that has more."""
    organization = access_organization(request.user, slug)
    actions.set_network_limits(organization, **body.model_dump(), by=request.user)
    return _limits_of(organization)


@router.get("/tasks/{task_id}/network", response=Listing[ContactOut])
def list_hosts(
    request: AuthenticatedRequest, task_id: UUID, after: str | None = None
) -> Page[HostContact]:
    """The hosts that its sandboxes asked for, the refused ones first. `open` records none."""
    contacts = selectors.contacts_of(access_task(request.user, task_id))
    return paginate(contacts, "allowed", "host", "port", after=after)


@router.post("/tasks/{task_id}/network/allow", response=AllowedOut)
def allow_host(request: AuthenticatedRequest, task_id: UUID, body: AllowIn) -> AllowedOut:
    """Add a host that the task was refused to its repository's `allowed_hosts`, at once."""
    task = access_task(request.user, task_id)
    entry = actions.allow_host(task, body.host, body.port, by=request.user)
    return AllowedOut(entry=entry, private=entry in task.repository.private_hosts)
