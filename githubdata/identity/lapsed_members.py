"""Remembers the members, and their roles, who are removed when a GitHub account is unlinked.

Someone who leaves the GitHub organization is not remembered, and would return as a plain member.
"""

from datetime import datetime

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from auditlog.actions import append_audit_entry
from auditlog.models import AuditEntry
from githubdata.models import Installation, KeptMember
from organizations.actions.admission import admit_through_github, end_github_membership
from organizations.locks import lock_organization
from organizations.models import Membership, Organization
from users.models import User


def through_github(organization: Organization) -> QuerySet[Membership]:
    members = organization.memberships.filter(origin=Membership.Origin.GITHUB)
    return members.select_related("user__github_identity")


def note_members(installation: Installation) -> None:
    """Record the members when a link ends.

    A later check finds who stays through another account.
    """
    if installation.account_type != Installation.AccountType.ORGANIZATION:
        return
    organization, account_id = installation.organization, installation.account_id
    identities = through_github(organization).values_list("user__github_identity", flat=True)
    KeptMember.objects.bulk_create(
        (
            KeptMember(organization=organization, identity_id=pk, account_id=account_id)
            for pk in identities
            if pk
        ),
        ignore_conflicts=True,
    )


@transaction.atomic
def lapse(membership: Membership) -> None:
    organization = membership.organization
    lock_organization(organization)
    if current := through_github(organization).filter(pk=membership.pk).first():
        _kept(organization, current.user).update(role=current.role, lapsed_at=timezone.now())
        end_github_membership(current)


@transaction.atomic
def admit(organization: Organization, user: User) -> None:
    """Admit a person, with the role that they had before the account was unlinked, if any."""
    lock_organization(organization)
    kept = _linked_again(organization).filter(identity__user=user).first()
    is_new = not organization.memberships.filter(user=user).exists()
    admit_through_github(organization, user)
    old = Membership.Role.MEMBER
    if is_new and kept and kept.role != old and not _went_since(kept):
        organization.memberships.filter(user=user).update(role=kept.role)
        append_audit_entry(
            organization.pk, "member.role_changed", user, by=None, old=old, new=kept.role
        )
    _kept(organization, user).delete()


def returning(organization: Organization) -> list[KeptMember]:
    """The former members whose GitHub account is linked again."""
    lapsed = _linked_again(organization).select_related("identity__user")
    return [each for each in lapsed if not _went_since(each)]


def forget(organization: Organization, identities: list[int], *, noted_before: datetime) -> None:
    """Forget the people whom GitHub has been asked about, unless a link ended during that check."""
    kept = KeptMember.objects.filter(organization=organization, noted_at__lt=noted_before)
    kept.filter(identity__in=identities).delete()


def _linked_again(organization: Organization) -> QuerySet[KeptMember]:
    linked = organization.installations.filter(status=Installation.Status.ACTIVE)
    kept = KeptMember.objects.filter(
        organization=organization, account_id__in=linked.values("account_id")
    )
    return kept.exclude(lapsed_at=None)


def _kept(organization: Organization, user: User) -> QuerySet[KeptMember]:
    return KeptMember.objects.filter(organization=organization, identity__user=user)


def _went_since(kept: KeptMember) -> bool:
    """Whether the person has since come back by invitation, and then left or been removed."""
    return AuditEntry.objects.filter(
        organization_id=kept.organization_id,
        action__in=["member.removed", "member.left"],
        subject_id=str(kept.identity.user_id),
        at__gt=kept.lapsed_at,
    ).exists()
