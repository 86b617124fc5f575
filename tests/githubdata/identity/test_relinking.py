"""Who goes when the link to a GitHub organization ends, and what they come back as."""

import pytest

from githubdata.actions.apps import create_app, remove_app
from githubdata.actions.installations import link_installation, unlink_installation
from organizations.access import role_of
from organizations.actions.members import add_member, change_role, remove_member
from tests.githubdata.identity.noticing import by_recurring_check, by_webhook
from tests.support.jobs import drain
from users.models import User


@pytest.fixture
def bob(acme, come_back, organization, owner):
    come_back(acme.bob)
    bob = User.objects.get(email="bob@example.com")
    change_role(organization.memberships.get(user=bob), "admin", by=owner)
    return bob


def unlink(acme):
    unlink_installation(acme.organization.installations.get(), by=acme.owner)
    drain()


def link(acme):
    link_installation(acme.organization, acme.installation.id, by=acme.owner)
    drain()


def test_a_billing_manager_is_no_member(github, acme, bob, organization, come_back):
    carol = github.user("carol")
    github.grant(acme.web, carol, "read")
    acme.account.billing_managers |= {carol, acme.bob}
    assert come_back(carol).status_code == 403

    del acme.account.members[acme.bob]
    by_recurring_check(github)
    assert role_of(bob, organization) is None


def test_the_question_names_who_would_be_removed(github, acme, bob, teammate, owner, client):
    def question():
        page = client.get("/o/acme/settings/github/").text
        return page.partition('hx-confirm="Unlink acme?')[2].partition('">')[0]

    client.force_login(owner)
    assert "Bob (admin)" in question()
    assert teammate.display_name not in question()

    labs = github.organization("labs", admins=[acme.alice])
    link_installation(acme.organization, github.install(labs).id, by=owner)
    assert "unless they also belong to labs" in question()


@pytest.mark.parametrize("how", ["unlinked", "uninstalled", "suspended"])
def test_people_are_back_in_their_roles_without_signing_in(how, github, acme, bob, organization):
    if how == "unlinked":
        unlink(acme)
    elif how == "uninstalled":
        github.uninstall(acme.installation)
        by_webhook(github)
        acme.installation = github.install(acme.account)
    else:
        github.suspend(acme.installation)
        by_webhook(github)
        github.unsuspend(acme.installation)
        by_webhook(github)
    assert role_of(bob, organization) == ("admin" if how == "suspended" else None)

    link(acme)

    bob.refresh_from_db()
    assert (role_of(bob, organization), bob.is_active) == ("admin", True)
    assert bob.repository_access.count() == 2


def test_removing_the_app_names_them_too_and_a_new_one_brings_them_back(
    github, acme, bob, organization, owner, client, come_back, settings
):
    for name in github.environment.keys() - github.addresses.keys():
        setattr(settings, name, "")
    User.objects.filter(pk=owner.pk).update(is_admin=True)
    owner.refresh_from_db()
    client.force_login(owner)

    def create():
        github.manifests["code"] = github.app
        create_app(organization, "code", by=owner)

    create()
    page = client.get("/o/acme/settings/github/").text
    assert "Bob (admin)" in page.partition("Remove the App from this server?")[2]
    remove_app(organization, by=owner)
    drain()
    assert role_of(bob, organization) is None

    github.uninstall(acme.installation)
    create()
    acme.installation = github.install(acme.account)
    come_back(acme.alice, owner)
    link(acme)
    assert role_of(bob, organization) == "admin"


def test_signing_in_first_gives_the_role_back_too(acme, bob, organization, owner, come_back):
    unlink(acme)
    link_installation(organization, acme.installation.id, by=owner)
    come_back(acme.bob)
    assert role_of(bob, organization) == "admin"


@pytest.mark.parametrize("when", ["while linked", "while unlinked"])
def test_whoever_left_on_github_starts_as_a_member(when, github, acme, bob, come_back):
    if when == "while unlinked":
        unlink(acme)
    github.remove_member(acme.account, acme.bob)
    by_webhook(github)
    link(acme)
    assert role_of(bob, acme.organization) is None

    github.add_member(acme.account, acme.bob)
    come_back(acme.bob)
    assert role_of(bob, acme.organization) == "member"


def test_someone_who_was_removed_meanwhile_does_not_come_back(acme, bob, organization, owner):
    unlink(acme)
    add_member(organization, bob)
    remove_member(organization.memberships.get(user=bob), by=owner)
    link(acme)
    assert role_of(bob, organization) is None


def test_a_role_does_not_come_back_through_another_account(
    github, acme, bob, organization, owner, come_back
):
    unlink(acme)
    labs = github.organization("labs", admins=[acme.alice], members=[acme.bob])
    link_installation(organization, github.install(labs).id, by=owner)
    drain()
    come_back(acme.bob)
    assert role_of(bob, organization) == "member"
