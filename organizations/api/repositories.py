from datetime import datetime
from uuid import UUID

from django.db.models import Q
from django.http import HttpResponse
from ninja import Field, Query, Router, Schema

from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from organizations.access import access_organization, access_repository, readable_repositories
from organizations.actions import repositories as actions
from organizations.models import Network, Repository
from users.http import AuthenticatedRequest

router = Router(tags=["repositories"])


class RepositoryFilters(Schema):
    q: str = Field("", max_length=300, description="A part of its name or URL.")


class RepositoryIn(Schema):
    url: str
    token: str = ""


class NewRepositoryIn(RepositoryIn):
    network: str | None = Field(
        None,
        description="open, public, listed or off. Without it, the organization's default, or else "
        "open. A repository that is there already keeps its own.",
    )


class RepositoryTokenIn(Schema):
    token: str


class RepositoryOut(Schema):
    id: UUID
    name: str
    url: str
    kind: Repository.Kind
    status: Repository.Status
    error: str
    default_branch: str
    public_key: str = Field(description="For SSH: the deploy key to install.")
    network: Network = Field(
        default=Network.OPEN,
        description="Its own setting. The organization's ceiling may narrow it.",
    )
    retired_at: datetime | None = Field(
        default=None, description="Since when it takes no new tasks."
    )


@router.get("/orgs/{slug}/repos", response=Listing[RepositoryOut])
def list_repositories(
    request: AuthenticatedRequest,
    slug: str,
    filters: Query[RepositoryFilters],
    after: str | None = None,
) -> Page[Repository]:
    organization = access_organization(request.user, slug)
    repositories = readable_repositories(request.user).filter(organization=organization)
    if q := filters.q.strip():
        repositories = repositories.filter(Q(name__icontains=q) | Q(url__icontains=q))
    return paginate(repositories, "name", "id", after=after)


@router.post("/orgs/{slug}/repos", response={201: RepositoryOut})
def add_repository(
    request: AuthenticatedRequest,
    slug: str,
    body: NewRepositoryIn,
    # Ninja passes this only if the annotation is exactly so. Other callers may leave it out.
    response: HttpResponse = None,  # type: ignore[assignment]
) -> Repository:
    """Add a git URL or, as a server administrator, a path. One that is there is returned.

    The header `Foundry-Outcome` is `added`, `already_there`, `token_replaced` or `reinstated`.
    """
    organization = access_organization(request.user, slug)
    repository, outcome = actions.submit_repository(
        organization, body.url, token=body.token, network=body.network or "", by=request.user
    )
    if response is not None:
        response["Foundry-Outcome"] = outcome.value
    return repository


@router.get("/repos/{repository_id}", response=RepositoryOut)
def get_repository(request: AuthenticatedRequest, repository_id: UUID) -> Repository:
    return access_repository(request.user, repository_id)


@router.delete("/repos/{repository_id}", response={204: None})
def remove_repository(request: AuthenticatedRequest, repository_id: UUID) -> None:
    """Only one that has no tasks. Any other can be retired."""
    actions.remove_repository(access_repository(request.user, repository_id), by=request.user)


@router.put("/repos/{repository_id}/address", response=RepositoryOut)
def move_repository(
    request: AuthenticatedRequest, repository_id: UUID, body: RepositoryIn
) -> Repository:
    """Its tasks follow. A saved credential is deleted if the protocol, host or port changes."""
    repository = access_repository(request.user, repository_id)
    actions.move_repository(repository, body.url, token=body.token, by=request.user)
    return repository


@router.post("/repos/{repository_id}/retire", response=RepositoryOut)
def retire_repository(request: AuthenticatedRequest, repository_id: UUID) -> Repository:
    """It takes no new tasks. Those that it has go on."""
    repository = access_repository(request.user, repository_id)
    actions.retire_repository(repository, by=request.user)
    return repository


@router.post("/repos/{repository_id}/reinstate", response=RepositoryOut)
def reinstate_repository(request: AuthenticatedRequest, repository_id: UUID) -> Repository:
    """Bring back one that is retired."""
    repository = access_repository(request.user, repository_id)
    actions.reinstate_repository(repository, by=request.user)
    return repository


@router.post("/repos/{repository_id}/check", response={202: RepositoryOut})
def check_repository(request: AuthenticatedRequest, repository_id: UUID) -> Repository:
    """Try to reach it again. Its `status` is `checking` until that is known."""
    repository = access_repository(request.user, repository_id)
    actions.recheck_repository(repository, by=request.user)
    return repository


@router.put("/repos/{repository_id}/token", response=RepositoryOut)
def replace_token(
    request: AuthenticatedRequest, repository_id: UUID, body: RepositoryTokenIn
) -> Repository:
    repository = access_repository(request.user, repository_id)
    actions.replace_repository_token(repository, body.token, by=request.user)
    return repository


@router.delete("/repos/{repository_id}/host-keys", response={204: None})
def forget_host_keys(request: AuthenticatedRequest, repository_id: UUID) -> None:
    """For an SSH host that has changed its keys: the next check trusts what it finds."""
    actions.forget_host_keys(access_repository(request.user, repository_id), by=request.user)
