import pytest
from django.core.management import CommandError, call_command
from django.urls import reverse

from foundry.core import live
from foundry.core.errors import Conflict
from githubdata.actions.installations import link_installation, unlink_installation
from organizations.actions.members import change_role, create_invitation, remove_member
from organizations.actions.organizations import create_organization
from organizations.models import Invitation
from tests.githubdata.identity.noticing import by_recurring_check, by_webhook, either_way
from tests.support.jobs import drain
from users.actions.accounts import set_password
from users.actions.tokens import create_api_token
from users.models import User


@pytest.fixture
def bob(acme, come_back):
    come_back(acme.bob)
    return User.objects.get(email="bob@example.com")


def is_member(user, organization):
    return organization.memberships.filter(user=user).exists()


@either_way
def test_leaving_on_github_closes_the_account(
    notice, github, acme, bob, organization, client, frames_to, come_back
):
    set_password(bob, password := "correct horse battery")
    own = create_organization("Side project", by=bob)
    create_invitation(own, role="owner", days=1, by=bob)
    bearer = {"Authorization": f"Bearer {create_api_token(bob, 'Script', by=bob)}"}
    client.force_login(bob)

    github.remove_member(acme.account, acme.bob)
    with frames_to(live.group("user", bob.pk)) as frames:
        notice(github)

    assert not is_member(bob, organization)
    assert {"type": "access_changed"} in frames
    assert client.get(own.get_absolute_url()).url.startswith("/sign-in/")
    assert client.get("/api/v1/me", headers=bearer).status_code == 401
    assert client.post("/sign-in/", {"email": bob.email, "password": password}).status_code == 400
    assert come_back(acme.bob).status_code == 403
    assert not Invitation.objects.exists()


def test_signing_in_notices_it_too_and_rejoining_reopens_the_account(github, acme, bob, come_back):
    github.remove_member(acme.account, acme.bob)
    assert come_back(acme.bob).status_code == 403
    bob.refresh_from_db()
    assert not bob.is_active

    github.add_member(acme.account, acme.bob)
    assert "bob@example.com" in come_back(acme.bob).client.get(reverse("account")).text


def test_an_installation_hidden_from_a_member_does_not_end_it(
    acme, bob, organization, come_back, monkeypatch
):
    monkeypatch.setattr("tests.support.github.rest_accounts.is_listed", lambda *_: False)
    assert come_back(acme.bob).status_code == 302
    assert is_member(bob, organization)


def test_a_membership_that_names_nobody_neither_ends_nor_grants_one(
    github, acme, bob, organization, come_back, monkeypatch
):
    github.add_member(acme.account, dave := github.user("dave"))
    monkeypatch.setattr(github.show, "membership", lambda *_: {"state": "active", "user": None})
    assert come_back(acme.bob).status_code == 302
    assert is_member(bob, organization)
    assert come_back(dave).status_code == 403


def test_the_command_line_reopens_a_closed_account_only_by_admitting_it(github, acme, bob):
    github.remove_member(acme.account, acme.bob)
    by_webhook(github)
    for command in ("token", "login_link"):
        with pytest.raises(CommandError, match="is closed"):
            call_command(command, bob.email)
    assert call_command("token", bob.email, org="acme").startswith("foundry_")


@either_way
def test_a_membership_by_invitation_stays(
    notice, github, acme, bob, come_back, organization, owner, client
):
    change_role(organization.memberships.get(user=bob), "admin", by=owner)
    client.force_login(bob)
    client.post(create_invitation(organization, role="member", days=1, by=owner))

    github.remove_member(acme.account, acme.bob)
    notice(github)

    assert organization.memberships.get(user=bob).role == "admin"
    assert come_back(acme.bob).status_code == 302


def test_it_ends_even_after_the_person_revoked_their_authorization(github, acme, bob, organization):
    github.revoke(acme.bob)
    by_recurring_check(github)
    assert is_member(bob, organization)
    github.remove_member(acme.account, acme.bob)
    by_recurring_check(github)
    assert not is_member(bob, organization)


TROUBLES = {
    "down": lambda github, acme: github.down(),
    "down at the list": lambda github, acme: github.down(matching="/members"),
    "wrong address": lambda github, acme: github.down(404, "Not Found"),
    "rate limit": lambda github, acme: github.rate_limit(3000),
    "suspended": lambda github, acme: github.suspend(acme.installation),
    "no permission": lambda github, acme: acme.installation.permissions.pop("members"),
    "person renamed": lambda github, acme: setattr(acme.bob, "login", "robert"),
    "name taken over": lambda github, acme: (
        setattr(acme.account, "login", "acme-labs"),
        github.organization("acme"),
    ),
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_only_a_clear_no_ends_it(trouble, github, acme, bob, organization):
    TROUBLES[trouble](github, acme)
    by_recurring_check(github)
    assert is_member(bob, organization)
    assert bob.repository_access.count() == 2


def test_a_late_delivery_does_not_end_it(github, acme, bob, organization, client):
    github.remove_member(acme.account, acme.bob)
    github.add_member(acme.account, acme.bob)
    github.hooks.deliver(client, reverse=True, times=2)
    drain()
    assert is_member(bob, organization)


@pytest.mark.parametrize("how", ["uninstalled", "unlinked"])
def test_it_ends_with_the_link(how, github, acme, bob, organization, owner):
    if how == "uninstalled":
        github.uninstall(acme.installation)
        by_webhook(github)
    else:
        unlink_installation(organization.installations.get(), by=owner)
        drain()
    assert not is_member(bob, organization)


def test_any_one_linked_organization_is_enough(github, acme, bob, organization, owner):
    labs = github.organization("labs", admins=[acme.alice], members=[acme.bob])
    link_installation(organization, github.install(labs).id, by=owner)
    github.remove_member(acme.account, acme.bob)
    by_webhook(github)
    assert is_member(bob, organization)


def test_github_can_never_take_the_last_owner(bob, organization, owner):
    change_role(organization.memberships.get(user=bob), "owner", by=owner)
    with pytest.raises(Conflict, match="does not depend on GitHub"):
        remove_member(organization.memberships.get(user=owner), by=owner)
