import pytest
from django.core.exceptions import PermissionDenied

from foundry.core.errors import Conflict
from foundry.core.secrets import unseal
from githubdata.actions.installations import link_installation
from githubdata.models import GithubRepository
from organizations.actions import repositories as actions
from organizations.models import Organization, Repository, TaskSummary
from organizations.remotes import parse_remote
from tests.githubdata.conftest import connect, stored, virtual
from tests.support.jobs import drain

by_either = pytest.mark.parametrize("learn", ["poll", "deliver"])


def add_by_url(acme, url, token="", by=None):
    remote = parse_remote(url, token)
    return actions.register_repository(acme.organization, remote, by=by or acme.owner)


@pytest.mark.parametrize("url", ["{url}/Acme/Web", "git@127.0.0.1:acme/web.git"])
def test_one_added_by_url_becomes_githubs_and_keeps_its_tasks(unlinked, github, url):
    earlier = add_by_url(unlinked, url.format(url=github.url), "secret" * url.startswith("{"))
    task = unlinked.task(earlier)
    pull = unlinked.pull(task.branch)
    unlinked.link()
    actions.record_repository_check(earlier, error="A check that was under way failed.")

    now = Repository.objects.get()
    assert (now, now.kind, now.name, now.status) == (earlier, "github", "acme/web", "ready")
    assert (now.url, now.sealed_credential) == (github.clone_url(unlinked.web), "")
    assert TaskSummary.objects.get().pull_number == pull.number


@pytest.mark.parametrize(("default", "network"), [("", "open"), ("off", "off")])
def test_a_new_one_gets_the_organizations_default_network(unlinked, default, network):
    Organization.objects.update(default_network=default)
    unlinked.link()
    assert Repository.objects.get().network == network


def test_a_covered_one_has_no_token_check_or_removal(acme, github, client):
    assert add_by_url(acme, github.clone_url(acme.web), "secret") == acme.repository
    assert not acme.repository.sealed_credential
    with pytest.raises(Conflict, match="Deselect it on GitHub"):
        actions.remove_repository(acme.repository, by=acme.owner)
    with pytest.raises(Conflict, match="keeps acme/web up to date"):
        actions.check_repository(acme.repository)
    page = client.get("/o/acme/settings/repositories/").text
    assert not [word for word in ("Check again", "Add a token", "Remove acme/web") if word in page]


@by_either
def test_a_rename_is_followed(acme, github, learn):
    before = acme.repository
    github.rename(acme.web, "site")
    getattr(acme, learn)()
    assert (acme.repository, acme.repository.name) == (before, "acme/site")
    assert acme.repository.url == github.clone_url(acme.web)


def test_a_new_one_under_an_old_name_is_another_repository(acme, github):
    task = acme.task()
    github.delete(acme.web)
    new = github.repository(acme.account, "web")
    acme.poll()
    assert acme.repository == task.repository
    assert acme.repository.status == "unreachable"
    assert Repository.objects.get(github=new.id).status == "ready"


@by_either
def test_a_deselected_one_says_so_and_comes_back(acme, github, client, learn):
    acme.pull()
    acme.poll()
    github.select(acme.installed, [])
    getattr(acme, learn)()
    assert "no longer covers acme/web" in client.get("/o/acme/settings/repositories/").text
    assert virtual().count() == 1
    github.select(acme.installed, [acme.web])
    getattr(acme, learn)()
    assert (acme.repository.status, acme.repository.error) == ("ready", "")


def test_one_that_is_no_longer_covered_can_be_removed(acme, github):
    acme.pull()
    acme.poll()
    github.delete(acme.web)
    acme.poll()
    actions.remove_repository(acme.repository, by=acme.owner)
    assert not Repository.objects.exists()


def test_one_that_is_no_longer_covered_can_go_on_by_url(acme, github, teammate):
    task, url = acme.task(), github.clone_url(acme.web)
    github.uninstall(acme.installed)
    acme.poll()
    with pytest.raises(PermissionDenied):
        add_by_url(acme, url, "secret", by=teammate)
    again = add_by_url(acme, url, "secret")
    assert (again, again.kind) == (task.repository, "http")
    assert unseal(again.sealed_credential) == "secret"
    assert not GithubRepository.objects.exists()


@by_either
def test_a_transfer_between_our_accounts_keeps_everything(acme, github, learn):
    before, pull = acme.repository, acme.pull()
    link_installation(acme.organization, github.install(acme.alice).id, by=acme.owner)
    acme.poll()
    github.transfer(acme.web, acme.alice)
    getattr(acme, learn)()
    now = acme.repository
    assert (now, now.name, now.status) == (before, "alice/web", "ready")
    assert virtual().get().pk == stored(pull).task_id


def test_a_transfer_to_another_organization_takes_no_task_along(acme, github, outsider):
    task, bob, elsewhere = acme.task(), github.user("bob"), outsider.organizations.get()
    acme.pull()
    acme.poll()
    connect(github, outsider, bob)
    github.transfer(acme.web, bob)
    link_installation(elsewhere, github.install(bob).id, by=outsider)
    drain()
    ours = acme.organization.repositories.get()
    assert "was transferred" in ours.error
    assert ours.task_summaries.get().pk == task.pk
    assert virtual().get().organization == elsewhere


@by_either
@pytest.mark.parametrize(
    ("do", "told"), [("suspend", "is suspended"), ("uninstall", "uninstalled")]
)
def test_a_lost_installation_shows_and_loses_nothing(acme, github, learn, do, told):
    acme.pull()
    acme.poll()
    getattr(github, do)(acme.installed)
    getattr(acme, learn)()
    assert told in acme.page()
    assert (acme.repository.status, told in acme.repository.error) == ("unreachable", True)
    assert virtual().count() == 1


def test_a_late_suspension_does_no_harm(acme, github):
    github.suspend(acme.installed)
    late = github.hooks.drop()
    acme.poll()
    github.unsuspend(acme.installed)
    github.hooks.held += late
    acme.deliver()
    assert (acme.installation.status, acme.repository.status) == ("active", "ready")


def test_half_a_list_marks_nothing_as_gone(acme, github):
    for number in range(120):
        github.repository(acme.account, f"new-{number}")
    github.repositories.reverse()
    github.down(matching="/installation/repositories", after=2)
    acme.poll()
    assert acme.installation.sync_state == "failed"
    assert acme.repository.status == "ready"


def test_merge_methods_and_missing_permissions_are_known(unlinked):
    unlinked.web.merge_methods = ["squash"]
    del unlinked.installed.permissions["checks"]
    assert unlinked.link().repository.github.merge_methods == ["squash"]
    assert "lacks these permissions on acme: checks (read)." in unlinked.page()
