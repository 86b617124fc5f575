"""Keeps memberships and access to repositories in step with GitHub, with webhooks or without."""

from contextlib import suppress
from datetime import timedelta

from django.db.models import Q, QuerySet

from foundry.core.jobs import Run, job
from githubdata import config, identity
from githubdata.identity import addresses, membership
from githubdata.models import Identity, Installation, KeptMember
from githubdata.queueing import as_job_errors, enqueue_once
from organizations.models import Membership, Organization
from users.models import User


def follow_access_change(
    installation: Installation | None, github_user_id: int | None, revoked: bool
) -> None:
    """Queue a check with GitHub. A webhook may be late, so even `revoked` is not taken on trust."""
    if github_user_id:
        _recheck_people(Identity.objects.filter(pk=github_user_id))
    elif installation:
        _recheck_people(_members_of(Q(pk=installation.organization_id)))
    if installation:
        _recheck_organization(installation.organization_id)


@job("github.check_access", every=timedelta(minutes=10))
def check_access(run: Run) -> None:
    if config.app():
        through_github = Membership.objects.filter(origin=Membership.Origin.GITHUB)
        linked = Installation.objects.filter(status=Installation.Status.ACTIVE)
        returning = KeptMember.objects.filter(account_id__in=linked.values("account_id"))
        for organization_id in {
            *through_github.values_list("organization", flat=True),
            *returning.values_list("organization", flat=True),
        }:
            _recheck_organization(organization_id)
        _recheck_people(_members_of(Q(installations__isnull=False)))


@job("github.check_members", slow=True, attempts=3)
def check_members(run: Run, *, organization_id: int) -> None:
    with as_job_errors():
        back = membership.check_members(Organization.objects.get(pk=organization_id))
    _recheck_people(Identity.objects.filter(user__in=back))


@job("github.refresh_access", slow=True, attempts=3)
def refresh_access(run: Run, *, user_id: int) -> None:
    with as_job_errors(), suppress(identity.NotConnected):
        identity.refresh_access(user := User.objects.get(pk=user_id))
        addresses.refresh_commit_address(user)


def _members_of(organizations: Q) -> QuerySet[Identity]:
    members = Organization.objects.filter(organizations).values("members")
    return Identity.objects.filter(user__in=members)


def _recheck_people(identities: QuerySet[Identity]) -> None:
    for user_id in identities.exclude(sealed_token="").values_list("user", flat=True):
        enqueue_once("github.refresh_access", f"user:{user_id}", user_id=user_id)


def _recheck_organization(organization_id: int) -> None:
    # Not the sync's key, because the sync may be waiting for a rate limit to end.
    key = f"github-members:{organization_id}"
    enqueue_once("github.check_members", key, organization_id=organization_id)
