"""Loads and authorizes together. Foreign and missing fail alike, so a 404 reveals nothing."""

from uuid import UUID

from django.core.exceptions import PermissionDenied, ValidationError
from django.http import Http404
from django.shortcuts import get_object_or_404
from django.utils import timezone

from foundry.core.text import storable
from organizations.models import Invitation, Membership, Organization, Repository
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
    repositories = Repository.objects.select_related("organization")
    try:
        return get_object_or_404(repositories, pk=repository_id, organization__members=user)
    except ValidationError:
        raise Http404 from None


def access_membership(organization: Organization, membership_id: int) -> Membership:
    return get_object_or_404(organization.memberships.select_related("user"), pk=membership_id)


def access_invitation(organization: Organization, invitation_id: int) -> Invitation:
    return get_object_or_404(organization.invitations, pk=invitation_id)


def find_invitation(secret: str) -> Invitation | None:
    """Holding the link is the authority."""
    invitations = Invitation.objects.select_related("organization", "created_by")
    return invitations.filter(digest=digest_of(secret), expires_at__gt=timezone.now()).first()


def role_of(user: User, organization: Organization) -> str | None:
    return organization.memberships.filter(user=user).values_list("role", flat=True).first()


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
