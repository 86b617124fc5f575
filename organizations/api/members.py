from datetime import datetime

from django.core.exceptions import ValidationError
from django.utils import timezone
from ninja import Field, Router, Schema

from foundry.core.api import Listing
from foundry.core.paging import Page, paginate
from organizations import access
from organizations.actions import members as actions
from organizations.api.organizations import OrganizationOut
from organizations.models import Invitation, Membership, Organization
from users.http import AuthenticatedRequest

router = Router(tags=["members"])


class RoleIn(Schema):
    role: Membership.Role


class MemberOut(Schema):
    id: int
    email: str = Field(alias="user.email")
    name: str = Field(alias="user.display_name")
    role: Membership.Role
    origin: Membership.Origin


class InvitationIn(Schema):
    role: Membership.Role = Membership.Role.MEMBER
    days: int = Field(default=7, ge=1, le=30, description="Until it expires.")
    note: str = Field(default="", max_length=100, description="Whom it is meant for.")


class InvitationOut(Schema):
    id: int
    role: Membership.Role
    note: str
    created_by: str = Field(alias="created_by.email")
    expires_at: datetime


class InvitationLink(Schema):
    link: str


@router.get("/orgs/{slug}/members", response=Listing[MemberOut])
def list_members(
    request: AuthenticatedRequest, slug: str, after: str | None = None
) -> Page[Membership]:
    organization = access.access_organization(request.user, slug)
    return paginate(organization.memberships.select_related("user"), "id", after=after)


@router.patch("/orgs/{slug}/members/{membership_id}", response=MemberOut)
def change_role(
    request: AuthenticatedRequest, slug: str, membership_id: int, body: RoleIn
) -> Membership:
    organization = access.access_organization(request.user, slug)
    membership = access.access_membership(organization, membership_id)
    actions.change_role(membership, body.role.value, by=request.user)
    return membership


@router.delete("/orgs/{slug}/members/{membership_id}", response={204: None})
def remove_member(request: AuthenticatedRequest, slug: str, membership_id: int) -> None:
    organization = access.access_organization(request.user, slug)
    actions.remove_member(access.access_membership(organization, membership_id), by=request.user)


@router.get("/orgs/{slug}/invitations", response=Listing[InvitationOut])
def list_invitations(
    request: AuthenticatedRequest, slug: str, after: str | None = None
) -> Page[Invitation]:
    """Those that are still open, newest first."""
    organization = access.access_organization(request.user, slug)
    access.require_manager(request.user, organization, "see its invitations")
    invitations = organization.invitations.filter(expires_at__gt=timezone.now())
    return paginate(invitations.select_related("created_by"), "-id", after=after)


@router.post("/orgs/{slug}/invitations", response={201: InvitationLink})
def invite(
    request: AuthenticatedRequest, slug: str, body: InvitationIn | None = None
) -> dict[str, str]:
    """The link lets one person join, and cannot be had again."""
    organization, wanted = access.access_organization(request.user, slug), body or InvitationIn()
    link = actions.create_invitation(
        organization, role=wanted.role.value, days=wanted.days, note=wanted.note, by=request.user
    )
    return {"link": link}


@router.delete("/orgs/{slug}/invitations/{invitation_id}", response={204: None})
def revoke_invitation(request: AuthenticatedRequest, slug: str, invitation_id: int) -> None:
    organization = access.access_organization(request.user, slug)
    invitation = access.access_invitation(organization, invitation_id)
    actions.revoke_invitation(invitation, by=request.user)


@router.post("/invitations/accept", response=OrganizationOut)
def accept_invitation(request: AuthenticatedRequest, body: InvitationLink) -> Organization:
    secret = body.link.strip().rstrip("/").rpartition("/")[2]
    if (invitation := access.find_invitation(secret)) is None:
        raise ValidationError("This invitation has expired, was revoked or has already been used.")
    actions.accept_invitation(invitation, by=request.user)
    return invitation.organization
