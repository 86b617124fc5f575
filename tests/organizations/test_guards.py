"""Checks in actions that the pages in front of them would hide from any other test."""

import pytest
from django.core.exceptions import PermissionDenied
from django.http import Http404

from organizations.access import access_invitation
from organizations.actions.members import create_invitation
from organizations.actions.organizations import set_server_key_use
from organizations.actions.repositories import add_repository
from organizations.billing.seats import take_seat
from organizations.models import Repository
from tasks.core.access import access_draft_key
from users.actions import sign_in
from users.models import User


def test_only_a_server_administrator_grants_the_servers_keys(organization, teammate):
    teammate.memberships.update(role="owner")
    with pytest.raises(PermissionDenied, match="Only a server administrator"):
        set_server_key_use(organization, allowed=False, by=teammate)


def test_a_member_cannot_open_a_lost_github_repository_to_everyone(repository, teammate):
    Repository.objects.update(kind=Repository.Kind.GITHUB, status=Repository.Status.UNREACHABLE)
    teammate.repository_access.create(repository=repository)
    with pytest.raises(PermissionDenied, match="that the GitHub App has lost"):
        add_repository(repository.organization, repository.url, by=teammate)


def test_someone_who_has_left_takes_no_seat(stripe, organization, outsider):
    with pytest.raises(PermissionDenied, match="no longer a member"):
        take_seat(organization, by=outsider)


def test_the_first_run_is_not_completed_without_its_link(db):
    sign_in.first_run_link()
    with pytest.raises(PermissionDenied, match="expired or has already been used"):
        sign_in.complete_first_run("guessed", name="Owner", email="a@example.com", password="")
    assert not User.objects.exists()


def test_another_organizations_invitation_cannot_be_named(organization, owner, outsider):
    create_invitation(organization, role="member", days=1, by=owner)
    with pytest.raises(Http404):
        access_invitation(outsider.organizations.get(), organization.invitations.get().pk)


def test_no_draft_is_kept_for_another_organization(organization, owner, outsider):
    assert access_draft_key(owner, f"org:{organization.pk}")
    with pytest.raises(Http404):
        access_draft_key(outsider, f"org:{organization.pk}")
