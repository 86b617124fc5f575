from datetime import datetime

from ninja import Field, Router, Schema, Status

from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from githubdata.access import access_installation
from githubdata.actions import apps, installations
from githubdata.identity import accounts
from githubdata.models import Installation
from githubdata.selectors import members_through
from organizations.access import access_organization
from users.http import AuthenticatedRequest

router = Router(tags=["GitHub"])


class LinkableOut(Schema):
    id: int
    account: str


class InstallationOut(Schema):
    id: int
    account: str = Field(alias="account_login")
    status: Installation.Status
    sync_state: Installation.Sync
    sync_error: str
    synced_at: datetime | None
    members: list[str] = Field(
        default=[],
        description="Who is removed if it is unlinked, unless another account admits them.",
    )

    @staticmethod
    def resolve_members(installation: Installation) -> list[str]:
        members = members_through(Installation.objects.filter(pk=installation.pk))
        return [each.user.email for each in members]


@router.get("/orgs/{slug}/github/installations", response=Listing[InstallationOut])
def list_installations(
    request: AuthenticatedRequest, slug: str, after: str | None = None
) -> Page[Installation]:
    """The GitHub accounts that are linked to the organization."""
    return paginate(access_organization(request.user, slug).installations.all(), "id", after=after)


@router.get("/orgs/{slug}/github/linkable", response=Listing[LinkableOut])
def list_linkable_installations(request: AuthenticatedRequest, slug: str) -> dict[str, object]:
    """Those that GitHub shows to your own account."""
    organization = access_organization(request.user, slug)
    visible = installations.visible_installations(organization, by=request.user)
    items = [{"id": each["id"], "account": each["account"]["login"]} for each in visible]
    return {"items": items, "next": None}


@router.put("/orgs/{slug}/github/installations/{installation_id}", response=InstallationOut)
def link_installation(
    request: AuthenticatedRequest, slug: str, installation_id: int
) -> Installation:
    """You must own that account on GitHub."""
    organization = access_organization(request.user, slug)
    return installations.link_installation(organization, installation_id, by=request.user)


@router.delete("/orgs/{slug}/github/installations/{installation_id}", response={204: None})
def unlink_installation(request: AuthenticatedRequest, slug: str, installation_id: int) -> None:
    installation = access_installation(request.user, slug, installation_id)
    installations.unlink_installation(installation, by=request.user)


@router.post("/orgs/{slug}/github/installations/{installation_id}/sync", response={202: None})
def sync_installation(
    request: AuthenticatedRequest, slug: str, installation_id: int
) -> Status[None]:
    installation = access_installation(request.user, slug, installation_id)
    installations.request_sync(installation, by=request.user)
    return Status(202, None)


@router.delete("/orgs/{slug}/github/app", response={204: None})
def remove_app(request: AuthenticatedRequest, slug: str) -> None:
    """Remove the server's GitHub App, as a server administrator."""
    apps.remove_app(access_organization(request.user, slug), by=request.user)


@router.delete("/me/github", response={204: None}, tags=["account"])
def disconnect_github(request: AuthenticatedRequest) -> None:
    accounts.disconnect(by=request.user)
