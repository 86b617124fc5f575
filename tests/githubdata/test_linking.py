from urllib.parse import parse_qsl, urlsplit

import pytest
from django.core.exceptions import PermissionDenied

from foundry.core.errors import Conflict
from githubdata.actions.installations import link_installation, unlink_installation
from githubdata.models import Identity, Installation
from organizations.models import Repository, TaskSummary
from tests.githubdata.conftest import connect, virtual
from tests.support.jobs import drain

PAGE = "/o/acme/settings/github/"


def come_back(client, installation_id):
    state = dict(parse_qsl(urlsplit(client.get(f"{PAGE}install/").url).query))
    query = state | {"installation_id": installation_id}
    return client.get("/github/installed/", query, follow=True).text


@pytest.mark.parametrize("github", ["root", "enterprise"], indirect=True)
def test_installing_links_and_syncs(unlinked, client):
    unlinked.pull(title="Waiting")
    page = come_back(client, unlinked.installed.id)
    assert "Linked acme" in page
    assert "Syncing" in page
    drain()
    assert "Synced" in unlinked.page()
    assert (unlinked.repository.name, unlinked.repository.status) == ("acme/web", "ready")
    assert virtual().get().title == "Waiting"


def test_one_that_was_installed_earlier_is_offered(unlinked, client, github):
    personal = github.install(unlinked.alice)
    choice = client.get("/github/installed/", {"installation_id": personal.id}).text
    assert f"{PAGE}link/" in choice
    assert not Installation.objects.exists()
    assert f"{PAGE}{personal.id}/link/" in client.get(f"{PAGE}link/").text
    client.post(f"{PAGE}{personal.id}/link/")
    assert Installation.objects.get().account_login == "alice"


def test_someone_elses_installation_is_not_linked(unlinked, client, github):
    theirs = github.install(github.organization("theirs"))
    assert "does not list that installation" in come_back(client, theirs.id)
    assert not Installation.objects.exists()


@pytest.mark.parametrize("standing", ["member", "invited", "collaborator", "on a personal account"])
def test_being_shown_an_installation_is_not_enough(unlinked, github, standing):
    make = github.user if standing == "on a personal account" else github.organization
    theirs = make("theirs")
    github.grant(github.repository(theirs, "app"), unlinked.alice, "admin")
    if standing == "member":
        github.add_member(theirs, unlinked.alice)
    elif standing == "invited":
        github.invite(theirs, unlinked.alice)
    with pytest.raises(PermissionDenied, match="Only an owner of theirs on GitHub"):
        link_installation(unlinked.organization, github.install(theirs).id, by=unlinked.owner)


def test_a_plain_member_of_ours_changes_nothing(acme, client, teammate):
    client.force_login(teammate)
    for verb in ("sync", "unlink"):
        assert client.post(f"{PAGE}{acme.installed.id}/{verb}/").status_code == 403
    assert "Unlink" not in acme.page()
    with pytest.raises(PermissionDenied, match="Only an owner or admin of Acme"):
        link_installation(acme.organization, acme.installed.id, by=teammate)


def test_an_installation_belongs_to_one_organization(acme, github, outsider):
    github.add_member(acme.account, bob := github.user("bob"), "admin")
    connect(github, outsider, bob)
    with pytest.raises(Conflict, match="linked to another organization"):
        link_installation(outsider.organizations.get(), acme.installed.id, by=outsider)


def test_linking_says_what_stands_in_its_way(unlinked, client, github):
    github.down(times=1)
    assert "GitHub is not working" in client.get(f"{PAGE}install/").text
    github.down(times=1, matching="GET /user/installations")
    assert "GitHub is not working" in come_back(client, unlinked.installed.id)
    Identity.objects.all().delete()
    assert "Connect GitHub on your Account page" in come_back(client, unlinked.installed.id)
    assert "first connect your own" in unlinked.page()


def test_unlinking_keeps_tasks_and_linking_again_resumes_them(acme, github):
    github.repository(acme.account, "idle")
    task = acme.task()
    acme.pull(task.branch), acme.pull("other")
    acme.poll()
    ids = set(TaskSummary.objects.values_list("pk", flat=True))

    unlink_installation(acme.installation, by=acme.owner)
    left = Repository.objects.get()
    assert (left.status, "was unlinked" in left.error) == ("unreachable", True)
    assert TaskSummary.objects.get().pk == task.pk

    acme.link()
    assert (acme.repository, acme.repository.status) == (left, "ready")
    assert set(TaskSummary.objects.values_list("pk", flat=True)) == ids


def test_installing_again_takes_over_from_the_removed_installation(acme, github):
    before = acme.repository
    github.uninstall(acme.installed)
    acme.poll()
    acme.installed = github.install(acme.account)
    acme.link()
    assert Installation.objects.get().pk == acme.installed.id
    assert (acme.repository, acme.repository.status) == (before, "ready")
