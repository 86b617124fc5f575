"""Commits do not publish an address that its owner keeps private on GitHub."""

import pytest

from auditlog.models import AuditEntry
from foundry.core.jobs import enqueue
from tests.githubdata.identity.test_sign_in import signed_in
from tests.support.jobs import drain
from tests.support.tasks import fresh
from users.models import User


def check_access():
    enqueue("github.check_access", "check")
    drain()


def noreply(account, host="github.com"):
    return f"{account.id}+{account.login}@users.noreply.{host}"


@pytest.mark.parametrize("visibility", ["public", None])
def test_an_address_that_is_not_private_is_used(visibility, acme, come_back):
    acme.bob.email_visibility = visibility
    assert signed_in(come_back(acme.bob)).commit_address == "bob@example.com"


def test_a_new_account_commits_with_the_noreply_address(acme, come_back):
    acme.bob.email_visibility = "private"
    bob = signed_in(come_back(acme.bob))
    assert (bob.email, bob.commit_address) == ("bob@example.com", noreply(acme.bob))
    assert AuditEntry.objects.get(action="account.commit_email_set").details == {
        "address": noreply(acme.bob)
    }


@pytest.mark.parametrize("when", ["sign-in", "connecting", "access check"])
def test_an_earlier_account_gets_it_at_the_next(when, acme, come_back, owner):
    acme.alice.email_visibility = "private"
    if when == "access check":
        check_access()
    else:
        come_back(acme.alice, owner if when == "connecting" else None)
    assert fresh(owner).commit_address == noreply(acme.alice)


def test_it_follows_a_new_login_and_never_goes_back_by_itself(acme, come_back, owner):
    acme.alice.email_visibility = "private"
    check_access()
    acme.alice.login = "alicia"
    come_back(acme.alice)
    acme.alice.email_visibility = "public"
    check_access()
    assert fresh(owner).commit_address == noreply(acme.alice)


@pytest.mark.parametrize(
    ("chosen", "first"), [("a@example.org", True), ("a@example.org", False), ("", False)]
)
def test_what_the_person_chose_stays(chosen, first, acme, come_back, owner):
    acme.alice.email_visibility = "private"
    if not first:
        check_access()
        assert fresh(owner).commit_email
    User.objects.filter(pk=owner.pk).update(commit_email=chosen)
    check_access()
    acme.alice.login = "alicia"
    come_back(acme.alice)
    assert fresh(owner).commit_email == chosen


def test_enterprise_server_has_its_own_host(acme, owner, settings):
    settings.FOUNDRY_GITHUB_URL = "https://git.corp.example:8443"
    acme.alice.email_visibility = "private"
    check_access()
    assert fresh(owner).commit_address == noreply(acme.alice, "git.corp.example")


def test_the_noreply_address_that_github_lists_is_preferred(acme, owner):
    acme.alice.email_visibility = "private"
    acme.alice.other_emails = ["old@example.com", noreply(acme.alice, "ghe.example")]
    check_access()
    assert fresh(owner).commit_address == noreply(acme.alice, "ghe.example")


def test_signing_in_does_not_wait_for_the_addresses(github, acme, come_back, owner):
    github.down(matching="/user/emails")
    assert signed_in(come_back(acme.alice)) == owner
