from datetime import datetime
from typing import Any
from uuid import UUID

from ninja import Router, Schema

from auditlog.models import AuditEntry
from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from organizations.access import access_organization, readable_repositories
from organizations.actions import add_repository
from organizations.models import Repository
from organizations.selectors import audit_log, organizations_of
from users.http import AuthenticatedRequest

router = Router(tags=["organizations"])


class OrganizationOut(Schema):
    slug: str
    name: str


class MeOut(Schema):
    email: str
    name: str
    is_admin: bool
    organizations: list[OrganizationOut]


class RepositoryIn(Schema):
    url: str
    token: str = ""


class RepositoryOut(Schema):
    id: UUID
    name: str
    url: str
    kind: Repository.Kind
    status: Repository.Status
    error: str
    default_branch: str
    public_key: str


class AuditEntryOut(Schema):
    action: str
    actor: str
    subject_type: str
    subject_id: str
    subject: str
    details: dict[str, Any]
    at: datetime


@router.get("/me", response=MeOut)
def me(request: AuthenticatedRequest) -> dict[str, object]:
    """The token's owner and their organizations, the personal one first."""
    user = request.user
    return {
        "email": user.email,
        "name": user.display_name,
        "is_admin": user.is_admin,
        "organizations": organizations_of(user),
    }


@router.get("/orgs/{slug}/repos", response=Listing[RepositoryOut])
def list_repositories(
    request: AuthenticatedRequest, slug: str, after: str | None = None
) -> Page[Repository]:
    organization = access_organization(request.user, slug)
    repositories = readable_repositories(request.user).filter(organization=organization)
    return paginate(repositories, "name", "id", after=after)


@router.post("/orgs/{slug}/repos", response={201: RepositoryOut})
def create_repository(request: AuthenticatedRequest, slug: str, body: RepositoryIn) -> Repository:
    """Add a git URL or, as a server administrator, a path. One that is there is returned."""
    organization = access_organization(request.user, slug)
    return add_repository(organization, body.url, token=body.token, by=request.user)


@router.get("/orgs/{slug}/audit", response=Listing[AuditEntryOut])
def list_audit_entries(
    request: AuthenticatedRequest, slug: str, after: str | None = None
) -> Page[AuditEntry]:
    """Newest first."""
    organization = access_organization(request.user, slug)
    return paginate(audit_log(request.user, organization), "-id", after=after)
