from uuid import uuid4

import pytest
from cryptography.hazmat.primitives import serialization
from django.core.exceptions import PermissionDenied
from django.http import Http404

from auditlog.models import AuditEntry
from foundry.core.errors import Conflict
from foundry.core.secrets import unseal
from organizations.access import access_repository
from organizations.actions.repositories import (
    add_repository,
    check_repository,
    record_repository_check,
    remove_repository,
)
from organizations.models import Repository, TaskSummary

PAGE = "/o/acme/settings/repositories/"
SSH = "git@github.com:acme/app.git"

changed = []
note_change = changed.append


@pytest.fixture
def changes(settings):
    handlers = {"repository.changed": [f"{__name__}.note_change"]}
    settings.FOUNDRY_EVENT_HANDLERS = {**settings.FOUNDRY_EVENT_HANDLERS, **handlers}
    changed.clear()
    return changed


def act(client, user, repository, action, **data):
    client.force_login(user)
    return client.post(f"/repositories/{repository.pk}/{action}/", data)


def token_of(repository):
    return unseal(Repository.objects.get(pk=repository.pk).sealed_credential)


def test_teammate_adds_one_and_its_token_shows_nowhere(client, teammate, changes):
    client.force_login(teammate)
    page = client.post(PAGE, {"url": "https://me:s3cret@github.com/acme/app/"}, follow=True)
    repository = Repository.objects.get()
    assert (repository.username, token_of(repository)) == ("me", "s3cret")
    assert changes == [repository]
    assert "https://github.com/acme/app" in page.text
    assert AuditEntry.objects.get().action == "repository.added"
    assert "s3cret" not in page.text + str(
        [*Repository.objects.values(), *AuditEntry.objects.values()]
    )


def test_refused_address_comes_back_with_the_cause_but_no_token(client, teammate):
    client.force_login(teammate)
    response = client.post(PAGE, {"url": "https://s3cret@localhost/app", "token": "s3cret"})
    assert response.status_code == 400
    assert "private network" in response.text
    assert 'value="https://localhost/app"' in response.text
    assert "s3cret" not in response.text
    assert not Repository.objects.exists()


def test_private_ssh_host_is_for_server_administrators(organization, owner, manager):
    with pytest.raises(PermissionDenied):
        add_repository(organization, "git@intranet.example.com:app", by=manager)
    assert add_repository(organization, "git@intranet.example.com:app", by=owner).kind == "ssh"


def test_first_run_goes_back_unless_there_is_a_key_to_copy(client, owner):
    client.force_login(owner)
    url = f"{PAGE}?next=/o/acme/"
    assert client.post(url, {"url": "github.com/acme/app"}).url == "/o/acme/"
    page = client.post(url, {"url": SSH}, follow=True).text
    assert Repository.objects.get(kind="ssh").public_key in page
    assert 'href="/o/acme/">Continue' in page
    assert "PRIVATE KEY" not in page


def test_deploy_key_is_a_matching_pair(organization, owner):
    repository = add_repository(organization, SSH, by=owner)
    private = serialization.load_ssh_private_key(token_of(repository).encode(), None)
    assert repository.public_key.startswith("ssh-ed25519 ")
    assert private.public_key() == serialization.load_ssh_public_key(repository.public_key.encode())


@pytest.mark.parametrize(
    "spellings",
    [
        ["https://github.com/acme/app", "github.com/acme/app.git/", "github.com/Acme/App"],
        [SSH, "ssh://git@github.com/acme/app"],
    ],
)
def test_adding_again_returns_the_same_one(organization, teammate, spellings, changes):
    (repository,) = {add_repository(organization, url, by=teammate) for url in spellings}
    assert changes == [repository]


def test_adding_again_replaces_the_token_only_for_an_admin(repository, teammate, manager):
    organization, url = repository.organization, repository.url
    assert add_repository(organization, url, token="first", by=teammate) == repository
    with pytest.raises(PermissionDenied):
        add_repository(organization, url, token="second", by=teammate)
    add_repository(organization, url, by=manager)
    assert token_of(repository) == "first"
    add_repository(organization, url, token="second\n", by=manager)
    assert token_of(repository) == "second"


def test_another_organization_gets_its_own_without_the_token(repository, outsider):
    theirs = add_repository(outsider.organizations.get(), repository.url, by=outsider)
    assert theirs != repository
    assert token_of(theirs) == ""


def test_result_of_a_check_is_published_and_shown_as_text(client, repository, teammate, frames_to):
    with frames_to(f"org.{repository.organization_id}") as frames:
        record_repository_check(repository, error="<b>Denied</b>\x00")
    assert frames == [{"type": "changed", "topic": "repositories"}]
    client.force_login(teammate)
    assert "&lt;b&gt;Denied" in client.get(PAGE).text
    record_repository_check(repository, default_branch="trunk")
    assert (repository.status, repository.error) == ("ready", "")
    assert "trunk" in client.get(PAGE).text


def test_first_host_keys_hold_until_an_admin_lets_go(client, organization, manager, teammate):
    repository = add_repository(organization, SSH, by=teammate)
    for keys in ("first", "second"):
        record_repository_check(repository, host_keys=keys)
    assert act(client, teammate, repository, "forget-host-keys").status_code == 403
    assert Repository.objects.get().host_keys == "first"
    act(client, manager, repository, "forget-host-keys")
    record_repository_check(repository, host_keys="second")
    assert repository.host_keys == "second"


def test_late_check_does_not_bring_a_removed_repository_back(repository, owner):
    remove_repository(Repository.objects.get(), by=owner)
    record_repository_check(repository, default_branch="main")
    check_repository(repository)
    assert not Repository.objects.exists()


def test_teammate_can_check_again(client, repository, teammate, changes):
    record_repository_check(repository, error="Denied")
    assert act(client, teammate, repository, "check").url == PAGE
    assert Repository.objects.get().status == "checking"
    assert changes == [repository]


def test_admin_replaces_the_token(client, repository, manager, changes):
    for bad in (" ", "two words", "x" * 5_000):
        assert act(client, manager, repository, "token", token=bad).status_code == 400
    act(client, manager, repository, "token", token=" second\r\n")
    assert token_of(repository) == "second"
    assert changes == [repository]


def test_token_cannot_overwrite_a_deploy_key(client, organization, owner):
    repository = add_repository(organization, SSH, by=owner)
    assert act(client, owner, repository, "token", token="token").status_code == 400


def test_only_a_repository_without_tasks_can_be_removed(client, repository, manager):
    TaskSummary.objects.create(
        id=uuid4(), organization=repository.organization, repository=repository
    )
    assert act(client, manager, repository, "remove").status_code == 409
    assert not AuditEntry.objects.filter(action="repository.removed").exists()
    TaskSummary.objects.all().delete()
    act(client, manager, repository, "remove")
    assert not Repository.objects.exists()
    assert str(AuditEntry.objects.latest("id").sentence) == "removed the repository app"


@pytest.mark.parametrize("action", ["token", "remove"])
def test_member_cannot_change_one(client, repository, teammate, action):
    assert act(client, teammate, repository, action, token="second").status_code == 403
    assert token_of(repository) == "first"


@pytest.mark.parametrize("action", ["check", "token", "forget-host-keys", "remove"])
def test_outsider_cannot_tell_that_it_exists(client, repository, outsider, action):
    assert act(client, outsider, repository, action, token="second").status_code == 404


def test_malformed_id_is_missing_too(teammate):
    with pytest.raises(Http404):
        access_repository(teammate, "not an id")


def test_full_organization_takes_no_new_one_but_still_a_new_token(organization, owner, monkeypatch):
    monkeypatch.setattr("organizations.actions.repositories.MOST_REPOSITORIES", 2)
    for name in ("one", "two"):
        last = add_repository(organization, f"github.com/acme/{name}", by=owner)
    with pytest.raises(Conflict, match="at most 2 repositories"):
        add_repository(organization, "github.com/acme/three", by=owner)
    add_repository(organization, last.url, token="second", by=owner)
    assert (organization.repositories.count(), token_of(last)) == (2, "second")
