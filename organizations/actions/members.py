from datetime import timedelta

from django.conf import settings
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.urls import reverse
from django.utils import timezone

from auditlog.actions import append_audit_entry
from foundry.core.errors import Conflict
from foundry.core.events import emit
from foundry.core.text import one_line
from organizations.access import grantable_roles, has_lasting_membership, require_manager, role_of
from organizations.actions.admission import review_admission
from organizations.locks import lock_organization
from organizations.models import Invitation, Membership, Organization
from users.actions.accounts import announce_access_change, create_user
from users.models import User
from users.models.credentials import digest_of, new_secret

Origin, Role = Membership.Origin, Membership.Role

MOST_INVITATIONS = 200


@transaction.atomic
def add_member(organization: Organization, user: User) -> None:
    """Add a member from the server's command line. An existing member keeps their role."""
    membership, created = organization.memberships.get_or_create(user=user)
    if created:
        append_audit_entry(organization.pk, "member.added", user, by=None, role=membership.role)
        review_admission(user)


@transaction.atomic
def change_role(membership: Membership, role: str, *, by: User) -> None:
    organization = _lock(membership)
    _require_authority(by, organization, "change roles", membership.role, role)
    if role == (old := membership.role):
        return
    _require_dispensable(membership)
    membership.role = role
    membership.save(update_fields=["role"])
    _withdraw_invitations(membership)
    append_audit_entry(
        organization.pk, "member.role_changed", membership.user, by=by, old=old, new=role
    )


@transaction.atomic
def remove_member(membership: Membership, *, by: User) -> None:
    """Remove a member. Anyone may remove themselves."""
    organization, is_leaving = _lock(membership), membership.user_id == by.pk
    if not is_leaving:
        _require_authority(by, organization, "remove members", membership.role)
    _require_dispensable(membership)
    membership.delete()
    _withdraw_invitations(membership)
    action = "member.left" if is_leaving else "member.removed"
    append_audit_entry(organization.pk, action, membership.user, by=by)
    announce_access_change(membership.user_id)
    review_admission(membership.user)
    emit("member.removed")


@transaction.atomic
def create_invitation(
    organization: Organization, *, role: str, days: int, note: str = "", by: User
) -> str:
    """Create an invitation and return its link, which cannot be shown again."""
    lock_organization(organization)
    _require_authority(by, organization, "invite people", role)
    now, secret = timezone.now(), new_secret()
    organization.invitations.filter(expires_at__lte=now).delete()
    if organization.invitations.count() >= MOST_INVITATIONS:
        raise Conflict(f"At most {MOST_INVITATIONS} invitations can be open. Revoke one first.")
    invitation = organization.invitations.create(
        role=role,
        note=one_line(note),
        digest=digest_of(secret),
        created_by=by,
        expires_at=now + timedelta(days=days),
    )
    append_audit_entry(organization.pk, "invitation.created", invitation, by=by, role=role)
    return f"{settings.FOUNDRY_URL}{reverse('join', args=[secret])}"


@transaction.atomic
def revoke_invitation(invitation: Invitation, *, by: User) -> None:
    _require_authority(by, invitation.organization, "revoke invitations", invitation.role)
    append_audit_entry(invitation.organization_id, "invitation.revoked", invitation, by=by)
    invitation.delete()


@transaction.atomic
def accept_invitation(invitation: Invitation, *, by: User) -> None:
    organization = invitation.organization
    lock_organization(organization)
    if has_lasting_membership(by, organization):
        return  # The link stays good for the person it was meant for.
    unused = organization.invitations.filter(pk=invitation.pk, expires_at__gt=timezone.now())
    if not unused.delete()[0]:
        raise Conflict("This invitation has expired, was revoked or has already been used.")
    # A member through GitHub becomes one by invitation, and keeps a higher role.
    role = min(invitation.role, role_of(by, organization) or Role.MEMBER, key=Role.values.index)
    inviter = invitation.created_by
    organization.memberships.update_or_create(
        user=by, defaults={"role": role, "origin": Origin.INVITATION}
    )
    review_admission(by)
    append_audit_entry(
        organization.pk, "member.joined", by, by=by, role=role, invited_by=inviter.email
    )


@transaction.atomic
def sign_up_by_invitation(invitation: Invitation, *, name: str, email: str, password: str) -> User:
    """Create an account and join. A link proves nothing about who owns an existing account."""
    user = create_user(email, name=name, password=password)
    accept_invitation(invitation, by=user)
    return user


def _lock(membership: Membership) -> Organization:
    """Lock the organization, so that its last two owners cannot both step down at once."""
    organization = membership.organization
    lock_organization(organization)
    try:
        membership.refresh_from_db(fields=["role"])
    except Membership.DoesNotExist:
        raise Conflict(f"{membership.user} is no longer a member.") from None
    return organization


def _require_authority(user: User, organization: Organization, to: str, *roles: str) -> None:
    require_manager(user, organization, to)
    if not set(roles) <= set(Role.values):
        raise ValidationError(f"A role is one of: {', '.join(Role.values)}.")
    if not set(roles) <= set(grantable_roles(user, organization)):
        raise PermissionDenied("Only an owner can give or take the owner role.")


def _require_dispensable(membership: Membership) -> None:
    organization = membership.organization
    if organization.personal_for_id == membership.user_id:
        raise Conflict(f"This is the personal organization of {membership.user}, who stays owner.")
    other_owners = organization.memberships.filter(role=Role.OWNER).exclude(pk=membership.pk)
    if membership.role == Role.OWNER and not other_owners.exists():
        raise Conflict("An organization needs an owner. Make someone else an owner first.")
    if membership.role == Role.OWNER and not other_owners.exclude(origin=Origin.GITHUB).exists():
        raise Conflict(
            "An organization needs an owner whose membership does not depend on GitHub. "
            "Send one of the other owners an invitation link first."
        )


def _withdraw_invitations(membership: Membership) -> None:
    """Delete the person's invitations for roles that they can no longer grant."""
    organization, user = membership.organization, membership.user
    theirs = organization.invitations.filter(created_by=user)
    theirs.exclude(role__in=grantable_roles(user, organization)).delete()
