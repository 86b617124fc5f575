"""Changing a repository's address, and adding one that is already there."""

import pytest

from auditlog.models import AuditEntry
from foundry.core.errors import Conflict
from foundry.core.secrets import unseal
from organizations.actions import repositories as actions
from organizations.actions.members import create_invitation
from organizations.models import Repository
from tests.api.conftest import Caller
from tests.support.tasks import fresh

PAGE = "/o/acme/settings/repositories/"
SSH = "git@github.com:acme/app.git"


def toast(client, user, path, **data):
    client.force_login(user)
    (message,) = client.post(path, data, follow=True).context["messages"]
    return str(message)


def move(user, repository, url, **more):
    return Caller(user).send("PUT", f"/repos/{repository.pk}/address", url=url, **more)


@pytest.mark.parametrize(
    ("url", "token", "kept"),
    [
        ("https://github.com/acme/renamed", "", "first"),
        ("git clone https://GitHub.com:443/other/app.git", "", "first"),
        ("https://git.example.com/acme/app", "", ""),
        ("https://github.com:8443/acme/app", "", ""),
        ("http://github.com/acme/app", "", ""),
        ("https://github.com@git.example.com/acme/app", "second", "second"),
        ("https://me:second@git.example.com/acme/app", "", "second"),
    ],
)
def test_a_token_stays_with_its_server(repository, manager, url, token, kept):
    assert move(manager, repository, url, token=token).json()["status"] == "checking"
    assert unseal(fresh(repository).sealed_credential) == kept
    entry = AuditEntry.objects.get(action="repository.moved")
    assert (entry.details["old"], entry.details["new"]) == (repository.url, fresh(repository).url)
    assert "second" not in str(entry.details)


def test_another_ssh_host_gets_a_new_key_and_is_trusted_afresh(repository, manager):
    first = move(manager, repository, SSH).json()["public_key"]
    actions.record_repository_check(fresh(repository), host_keys="known")
    assert move(manager, repository, "ssh://git@github.com/acme/new").json()["public_key"] == first
    before = fresh(repository)
    assert before.host_keys == "known"

    second = move(manager, repository, "git@git.example.com:app").json()["public_key"]
    assert second not in ("", first)
    # A check of the old address that ends only now.
    actions.record_repository_check(before, host_keys="known")
    assert (fresh(repository).host_keys, fresh(repository).status) == ("", "checking")

    assert move(manager, repository, "https://git.example.com/app").json()["public_key"] == ""
    assert fresh(repository).sealed_credential == ""


def test_a_token_for_the_old_server_is_not_saved_after_a_move(repository, manager):
    move(manager, repository, "https://git.example.com/app")
    with pytest.raises(Conflict, match="just moved"):
        actions.replace_repository_token(repository, "for-github", by=manager)


def test_a_new_address_is_checked_as_when_adding(repository, manager, teammate, owner, folder):
    actions.add_repository(repository.organization, "https://github.com/acme/taken", by=owner)
    for user, url, status in (
        (teammate, "https://github.com/acme/new", 403),
        (manager, "https://intranet.example.com/app", 403),
        (manager, "git@10.1.2.3:app", 403),
        (manager, str(folder), 403),
        (owner, str(folder.parent), 400),
        (owner, "git://github.com/acme/app", 400),
        (owner, "github.com/Acme/Taken.git", 409),
    ):
        assert move(user, repository, url).status_code == status, url
    assert fresh(repository).url == repository.url
    assert move(owner, repository, str(folder)).json()["kind"] == "path"


def test_one_of_the_github_app_moves_only_once_the_app_has_lost_it(repository, owner):
    Repository.objects.update(kind="github", status="ready", sealed_credential="")
    assert move(owner, repository, "https://git.example.com/app").status_code == 409
    Repository.objects.update(status="unreachable")
    assert move(owner, repository, "https://git.example.com/app").json()["kind"] == "http"


def test_the_page_says_what_became_of_the_credential(client, repository, manager):
    page = f"/repositories/{repository.pk}/address/"
    assert toast(client, manager, page, url=repository.url) == "That is its address already"
    assert "token was for the old server" in toast(client, manager, page, url="git.example.com/a")
    assert "new deploy key" in toast(client, manager, page, url=SSH)
    refused = client.post(page, {"url": "https://secret@intranet.example.com/app"})
    assert 'value="https://intranet.example.com/app"' in refused.text


def test_adding_again_says_what_happened(client, repository, manager):
    for url in (repository.url, "github.com/Acme/App.git/", "gh repo clone acme/app"):
        assert toast(client, manager, PAGE, url=url) == f"app is already here, as {repository.url}"
    assert "now uses the token" in toast(client, manager, PAGE, url=repository.url, token="second")
    assert f"already here, as {repository.url}" in toast(client, manager, PAGE, url=SSH)
    assert toast(client, manager, PAGE, url="github.com/acme/other") == "Added other"
    body = {"url": "github.com/acme/third"}
    answers = [Caller(manager).send("POST", "/orgs/acme/repos", **body) for _ in range(2)]
    assert [each["Foundry-Outcome"] for each in answers] == ["added", "already_there"]


def test_a_member_who_opens_an_invitation_is_told_that_it_is_unused(client, organization, owner):
    link = create_invitation(organization, role="member", days=1, by=owner)
    assert "already a member" in toast(client, owner, link)
    assert organization.invitations.exists()


def test_removing_a_key_that_is_not_there_says_so(client, manager):
    path = "/o/acme/settings/model-keys/remove/"
    assert toast(client, manager, path, provider="openai") == "There was no key to remove"
