"""Memberships that follow GitHub's, and the accounts that last only as long as a membership."""

from django.db import transaction

from auditlog.actions import append_audit_entry
from organizations.locks import lock_organization
from organizations.models import Invitation, Membership, Organization
from users.actions.accounts import announce_access_change, set_active
from users.models import User

Origin = Membership.Origin


@transaction.atomic
def admit_through_github(organization: Organization, user: User) -> None:
    """Add a member who belongs to the GitHub organization. An existing membership is unchanged."""
    lock_organization(organization)
    _, created = organization.memberships.get_or_create(
        user=user, defaults={"origin": Origin.GITHUB}
    )
    if created:
        append_audit_entry(organization.pk, "member.admitted", user, by=user)
        review_admission(user)


@transaction.atomic
def end_github_membership(membership: Membership) -> None:
    organization, user = membership.organization, membership.user
    lock_organization(organization)
    if organization.memberships.filter(pk=membership.pk, origin=Origin.GITHUB).delete()[0]:
        organization.invitations.filter(created_by=user).delete()
        append_audit_entry(organization.pk, "member.lapsed", user, by=None)
        announce_access_change(user.pk)
        review_admission(user)


@transaction.atomic
def review_admission(user: User) -> None:
    """Close or reopen an account that GitHub sign-in created, depending on its memberships.

    Organizations that the person founded do not count.
    """
    if not user.needs_admission:
        return
    # Lock the user: if two memberships end at once, the second must see that the first is gone.
    user.refresh_from_db(from_queryset=User.objects.select_for_update(no_key=True))
    admitted = user.is_admin or user.memberships.exclude(origin=Origin.FOUNDER).exists()
    set_active(user, admitted)
    if not admitted:
        Invitation.objects.filter(created_by=user).delete()
