from django.db import transaction
from ninja import Field, Router, Schema

from organizations.access import access_organization
from organizations.actions import deletion
from organizations.actions import organizations as actions
from organizations.actions.members import remove_member
from organizations.models import Organization
from organizations.selectors import organizations_of
from users.actions.accounts import rename_user
from users.actions.commits import configure_commits
from users.http import AuthenticatedRequest
from users.models import User

router = Router(tags=["organizations"])


class NameIn(Schema):
    name: str = Field(max_length=100)


class MeIn(Schema):
    name: str | None = Field(None, max_length=100)
    commit_email: str | None = Field(None, description="Empty for the one you sign in with.")
    signs_commits: bool | None = None


class OrganizationOut(Schema):
    slug: str
    name: str


class MeOut(Schema):
    email: str
    name: str = Field(alias="display_name")
    is_admin: bool
    commit_email: str = Field(
        default="", description="The address in your commits. If empty, `email` is."
    )
    signs_commits: bool = Field(
        default=False, description="In every repository, whatever its commit rules."
    )
    organizations: list[OrganizationOut] = Field(description="The personal one first.")

    @staticmethod
    def resolve_organizations(user: User) -> list[Organization]:
        return list(organizations_of(user))


@router.get("/me", response=MeOut, tags=["account"])
def get_yourself(request: AuthenticatedRequest) -> User:
    return request.user


# The function's name is the operation's id, which generated clients depend on.
@router.patch("/me", response=MeOut, tags=["account"], summary="Change Yourself")
def rename_yourself(request: AuthenticatedRequest, body: MeIn) -> User:
    """What is left out stays as it is."""
    with transaction.atomic():
        if body.name is not None:
            rename_user(request.user, body.name)
        configure_commits(request.user, **body.model_dump(exclude={"name"}))
    return request.user


@router.post("/orgs", response={201: OrganizationOut})
def create_organization(request: AuthenticatedRequest, body: NameIn) -> Organization:
    return actions.create_organization(body.name, by=request.user)


@router.patch("/orgs/{slug}", response=OrganizationOut)
def rename_organization(request: AuthenticatedRequest, slug: str, body: NameIn) -> Organization:
    """Its slug stays."""
    organization = access_organization(request.user, slug)
    actions.rename_organization(organization, body.name, by=request.user)
    return organization


@router.delete("/orgs/{slug}", response={204: None})
def delete_organization(request: AuthenticatedRequest, slug: str, name: str = "") -> None:
    """With all that it holds, for good. Only an owner can, and `name` must be its name."""
    deletion.delete_organization(access_organization(request.user, slug), name, by=request.user)


@router.post("/orgs/{slug}/leave", response={204: None})
def leave_organization(request: AuthenticatedRequest, slug: str) -> None:
    organization = access_organization(request.user, slug)
    remove_member(organization.memberships.get(user=request.user), by=request.user)
