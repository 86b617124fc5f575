import re
from datetime import timedelta

import pytest
from django.contrib.auth import get_user
from django.test import Client
from django.utils import timezone

from auditlog.models import AuditEntry
from foundry.core.errors import Conflict
from organizations.access import role_of
from organizations.actions import members
from organizations.models import Invitation
from users.models import User

PAGE = "/o/acme/settings/members/"
NEWCOMER = {"name": "Newcomer", "email": "New@Example.com", "password": "correct horse battery"}


@pytest.fixture
def link(organization, owner):
    return members.create_invitation(organization, role="admin", days=7, by=owner)


def test_link_is_shown_once_and_stored_hashed(client, manager):
    client.force_login(manager)
    created = client.post(PAGE, {"role": "member", "days": 30, "note": "Our designer"})
    secret = re.search(r'data-copy=".+/join/(.+?)/"', created.text)[1]
    page = client.get(PAGE).text
    assert "Our designer" in page
    assert secret not in page + str([*Invitation.objects.values(), *AuditEntry.objects.values()])
    assert Invitation.objects.get().expires_at > timezone.now() + timedelta(days=29)


@pytest.mark.parametrize(
    ("actor", "role", "status"),
    [
        ("owner", "owner", 200),
        ("manager", "owner", 400),
        ("teammate", "member", 403),
        ("outsider", "member", 404),
    ],
)
def test_who_may_invite(client, request, organization, actor, role, status):
    client.force_login(request.getfixturevalue(actor))
    assert client.post(PAGE, {"role": role, "days": 7}).status_code == status
    assert Invitation.objects.exists() == (status == 200)


def test_newcomer_makes_an_account_and_uses_the_link_up(client, organization, link):
    assert "Join Acme" in client.get(link).text
    assert client.post(link, NEWCOMER).url == "/o/acme/"
    user = get_user(client)
    assert (user.email, user.is_admin) == ("new@example.com", False)
    assert user.check_password(NEWCOMER["password"])
    assert role_of(user, organization) == "admin"
    assert not user.personal_organization.uses_server_keys
    assert Client().post(link, {**NEWCOMER, "email": "next@example.com"}).status_code == 404


def test_existing_person_joins_by_confirming(client, organization, outsider, link):
    client.force_login(outsider)
    assert client.get(link).status_code == 200
    assert role_of(outsider, organization) is None
    client.post(link)
    assert role_of(outsider, organization) == "admin"
    sentence = AuditEntry.objects.get(actor=outsider.email).sentence
    assert str(sentence) == "joined as admin, invited by owner@example.com"


def test_invitation_cannot_take_over_an_account(client, organization, outsider, link):
    before = User.objects.filter(pk=outsider.pk).values().get()
    response = client.post(link, {**NEWCOMER, "email": " OUTSIDER@example.com"})
    assert response.status_code == 400
    assert "already an account" in response.text
    assert get_user(client).is_anonymous
    assert User.objects.filter(pk=outsider.pk).values().get() == before
    assert role_of(outsider, organization) is None
    assert client.get(link).status_code == 200


def test_member_keeps_their_role_and_the_link_stays_good(client, organization, teammate, link):
    client.force_login(teammate)
    assert client.post(link).url == "/o/acme/"
    assert role_of(teammate, organization) == "member"
    assert Invitation.objects.exists()


def test_expired_link_is_refused(client, link):
    Invitation.objects.update(expires_at=timezone.now())
    assert "no longer works" in client.post(link, NEWCOMER).text
    assert get_user(client).is_anonymous


@pytest.mark.parametrize(
    ("actor", "status"), [("manager", 302), ("teammate", 403), ("outsider", 404)]
)
def test_who_may_revoke(client, request, link, actor, status):
    client.force_login(request.getfixturevalue(actor))
    url = f"/o/acme/settings/invitations/{Invitation.objects.get().pk}/revoke/"
    assert client.post(url).status_code == status
    assert Client().get(link).status_code == (404 if status == 302 else 200)


def test_loser_of_a_race_for_the_link_gets_no_account(outsider, link):
    theirs, ours = Invitation.objects.get(), Invitation.objects.get()
    members.accept_invitation(theirs, by=outsider)
    with pytest.raises(Conflict):
        members.sign_up_by_invitation(ours, **NEWCOMER)
    assert not User.objects.filter(email="new@example.com").exists()


@pytest.mark.parametrize("how", ["removed", "demoted"])
def test_former_admin_cannot_come_back_by_their_own_link(client, organization, owner, manager, how):
    link = members.create_invitation(organization, role="admin", days=7, by=manager)
    if how == "removed":
        members.remove_member(manager.memberships.get(), by=owner)
    else:
        members.change_role(manager.memberships.get(), "member", by=owner)
    assert client.get(link).status_code == 404


def test_open_invitations_are_limited(organization, owner, link, monkeypatch):
    monkeypatch.setattr(members, "MOST_INVITATIONS", 1)
    with pytest.raises(Conflict, match="Revoke one"):
        members.create_invitation(organization, role="member", days=1, by=owner)
