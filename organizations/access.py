"""Loads and authorizes together. Foreign and missing fail alike, so a 404 reveals nothing."""

from uuid import UUID

from django.core.exceptions import PermissionDenied, ValidationError
from django.db.models import Exists, OuterRef, Q, QuerySet
from django.http import Http404
from django.shortcuts import get_object_or_404
from django.utils import timezone

from foundry.core.text import storable
from organizations.models import (
    Invitation,
    Membership,
    Organization,
    Repository,
    RepositoryAccess,
    TaskSummary,
)
from users.models import User
from users.models.credentials import digest_of

Role = Membership.Role

# Which roles each role may hand out and take away.
GRANTABLE_ROLES: dict[str | None, list[Membership.Role]] = {
    Role.OWNER: [Role.MEMBER, Role.ADMIN, Role.OWNER],
    Role.ADMIN: [Role.MEMBER, Role.ADMIN],
}


def access_organization(user: User, slug: str) -> Organization:
    return get_object_or_404(Organization, slug=storable(slug), members=user)


def access_repository(user: User, repository_id: UUID | str) -> Repository:
    repositories = readable_repositories(user).select_related("organization")
    try:
        return get_object_or_404(repositories, pk=repository_id)
    except ValidationError:
        raise Http404 from None


def readable_repositories(user: User) -> QuerySet[Repository]:
    """The repositories of the person's organizations, except those that GitHub denies them."""
    repositories = Repository.objects.filter(organization__members=user)
    return repositories if user.is_admin else repositories.exclude(_withheld_from(user))


def hidden_repositories(user: User, organization: Organization) -> QuerySet[Repository]:
    repositories = organization.repositories
    return repositories.none() if user.is_admin else repositories.filter(_withheld_from(user))


def readable_by(user: User, repository: str = "repository") -> Exists:
    """A filter for the rows whose `repository`, a field or a path to one, the person may read."""
    return Exists(readable_repositories(user).filter(pk=OuterRef(repository)))


def readable_tasks(user: User) -> QuerySet[TaskSummary]:
    return TaskSummary.objects.filter(readable_by(user))


def can_read(user: User, repository_id: UUID) -> bool:
    return user.is_active and readable_repositories(user).filter(pk=repository_id).exists()


def can_write(user: User, repository: Repository) -> bool:
    """Whether the person may write, as GitHub last said. Each push or merge asks GitHub again."""
    if user.is_admin or repository.kind != Repository.Kind.GITHUB:
        return True
    return user.repository_access.filter(repository=repository, can_write=True).exists()


def _withheld_from(user: User) -> Q:
    granted = RepositoryAccess.objects.filter(user=user, repository=OuterRef("pk"))
    return Q(~Exists(granted), kind=Repository.Kind.GITHUB)


def access_membership(organization: Organization, membership_id: int) -> Membership:
    return get_object_or_404(organization.memberships.select_related("user"), pk=membership_id)


def access_invitation(organization: Organization, invitation_id: int) -> Invitation:
    return get_object_or_404(organization.invitations, pk=invitation_id)


def find_invitation(secret: str) -> Invitation | None:
    """The invitation with this secret. Whoever has the link may use it."""
    invitations = Invitation.objects.select_related("organization", "created_by")
    return invitations.filter(digest=digest_of(secret), expires_at__gt=timezone.now()).first()


def role_of(user: User, organization: Organization) -> str | None:
    return organization.memberships.filter(user=user).values_list("role", flat=True).first()


def has_lasting_membership(user: User, organization: Organization) -> bool:
    lasting = organization.memberships.exclude(origin=Membership.Origin.GITHUB)
    return lasting.filter(user=user).exists()


def grantable_roles(user: User, organization: Organization) -> list[Membership.Role]:
    return GRANTABLE_ROLES.get(role_of(user, organization), [])


def can_manage(user: User, organization: Organization) -> bool:
    return role_of(user, organization) in (Role.OWNER, Role.ADMIN)


def require_manager(user: User, organization: Organization, to: str) -> None:
    if not can_manage(user, organization):
        raise PermissionDenied(f"Only an owner or admin of {organization} can {to}.")


def require_server_administrator(user: User, to: str) -> None:
    if not user.is_admin:
        raise PermissionDenied(f"Only a server administrator can {to}.")
