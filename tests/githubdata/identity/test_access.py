import pytest
from django.core.exceptions import PermissionDenied
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import reverse

from foundry.core import live
from githubdata.actions.installations import unlink_installation
from githubdata.client import Unavailable
from githubdata.identity import NotConnected, refresh_access, require_write
from githubdata.models import GithubRepository
from organizations.access import can_write, readable_repositories
from organizations.actions.repositories import add_repository, remove_repository
from organizations.models import Repository
from organizations.selectors import audit_log
from tasks.creation.actions import create_task
from tests.githubdata.identity.noticing import by_recurring_check, by_webhook, either_way
from tests.support.tasks import play
from users.actions.tokens import create_api_token


@pytest.fixture
def bob(acme, come_back, teammate):
    come_back(acme.bob, teammate)
    return teammate


def access_of(user):
    return {each.name: can_write(user, each) for each in readable_repositories(user)}


def test_a_member_has_what_github_gives_and_an_administrator_everything(bob, owner, repository):
    assert access_of(bob) == {"acme/web": True, "acme/docs": False, "app": True}
    owner.github_identity.delete()
    owner.repository_access.all().delete()
    assert list(access_of(owner).values()) == [True] * 4


def test_access_on_github_is_not_membership_here(acme, come_back, outsider, github):
    github.grant(acme.web, carol := github.user("carol"), "admin")
    come_back(carol, outsider)
    assert access_of(outsider) == {}


def test_changes_that_send_no_webhook_are_noticed(github, acme, bob, frames_to):
    github.grant(acme.web, acme.bob, None)
    github.grant(acme.docs, acme.bob, "maintain")
    github.grant(acme.payroll, acme.bob, "triage")
    with frames_to(live.group("user", bob.pk)) as frames:
        by_recurring_check(github)
    assert access_of(bob) == {"acme/docs": True, "acme/payroll": False}
    assert {"type": "access_changed"} in frames

    with frames_to(live.group("user", bob.pk)) as frames:
        by_recurring_check(github)
    assert not frames


def test_a_suspended_account_has_no_access_until_it_is_restored(github, bob):
    github.down(403, "Sorry. Your account was suspended.", matching="GET .*/user/")
    by_recurring_check(github)
    assert access_of(bob) == {}
    github.recover()
    by_recurring_check(github)
    assert access_of(bob) == {"acme/web": True, "acme/docs": False}


def test_a_new_repository_shows_by_webhook(github, acme, bob):
    github.grant(github.repository(acme.account, "new"), acme.bob, "read")
    by_webhook(github)
    assert "acme/new" in access_of(bob)


def test_half_a_list_takes_nothing_away(github, acme, bob):
    acme.account.base_permission = "read"
    for number in range(100):
        github.repository(acme.account, f"more-{number}")
    github.repositories.reverse()
    github.down(matching=r"/user/installations/\d+/repositories", after=1)
    with pytest.raises(Unavailable):
        refresh_access(bob)
    assert access_of(bob) == {"acme/web": True, "acme/docs": False}


@either_way
@pytest.mark.parametrize("what", ["suspend", "uninstall", "deselect"])
def test_tasks_stay_in_sight_when_it_is_the_app_that_lost_access(what, notice, github, acme, bob):
    if what == "deselect":
        github.select(acme.installation, [acme.docs])
    else:
        getattr(github, what)(acme.installation)
    notice(github)
    assert access_of(bob).keys() == {"acme/web", "acme/docs"}


def test_writing_is_asked_about_each_time(github, acme, bob, web):
    require_write(bob, web)
    github.grant(acme.web, acme.bob, "read")
    with pytest.raises(PermissionDenied, match="does not let Teammate write to acme/web"):
        require_write(bob, web)
    assert access_of(bob)["acme/web"] is False

    github.grant(acme.web, acme.bob, None)
    with pytest.raises(PermissionDenied):
        require_write(bob, web)
    assert "acme/web" not in access_of(bob)


def test_writing_is_not_allowed_by_another_repository_that_took_the_name(github, acme, bob):
    github.rename(acme.docs, "manual")
    github.grant(github.repository(acme.account, "docs"), acme.bob, "admin")
    with pytest.raises(PermissionDenied):
        require_write(bob, Repository.objects.get(name="acme/docs"))


def test_writing_needs_an_answer_except_for_administrators_and_other_hosts(
    github, acme, web, teammate, owner, repository, come_back
):
    with pytest.raises(NotConnected):
        require_write(teammate, web)
    come_back(acme.bob, teammate)
    github.down()
    with pytest.raises(Unavailable):
        require_write(teammate, web)
    require_write(owner, web)
    require_write(teammate, repository)


@pytest.mark.parametrize("page", ["new_task", "all_tasks", "repositories"])
def test_a_member_is_told_what_connecting_would_show(
    page, acme, teammate, client, come_back, set_isolation
):
    set_isolation(True)
    client.force_login(teammate)
    before = client.get(reverse(page, args=["acme"])).text
    come_back(acme.bob, teammate)
    after = client.get(reverse(page, args=["acme"])).text
    assert ("Connect GitHub" in before, "acme/web" in before) == (True, False)
    assert ("Connect GitHub" in after, "acme/web" in after) == (False, True)
    assert "payroll" not in after


def test_adding_its_address_does_not_hand_over_a_withheld_repository(
    web, teammate, organization, settings
):
    settings.FOUNDRY_ALLOWED_PRIVATE_HOSTS = ["127.0.0.1"]
    with pytest.raises(PermissionDenied, match="decided by GitHub"):
        add_repository(organization, web.url, by=teammate)


def test_the_audit_log_keeps_a_name_back_even_when_its_repository_is_gone(
    github, acme, bob, owner, organization, repository
):
    def subjects(user):
        entries = audit_log(user, organization).filter(subject_type="repository")
        return set(entries.values_list("subject", flat=True))

    remove_repository(repository, by=owner)
    github.select(acme.installation, [acme.web, acme.docs])
    by_webhook(github)
    remove_repository(Repository.objects.get(name="acme/payroll"), by=owner)
    assert subjects(bob) == {"acme/web", "acme/docs", "app"}

    unlink_installation(organization.installations.get(), by=owner)
    assert subjects(bob) == {"app"}
    assert subjects(owner) == {"acme/web", "acme/docs", "acme/payroll", "app"}


def test_the_github_settings_name_no_withheld_repository(acme, bob, client):
    GithubRepository.objects.update(sync_error="It went wrong.")
    client.force_login(bob)
    assert "payroll" not in client.get(reverse("github_settings", args=["acme"])).text


def test_an_owner_who_lost_access_is_not_notified(github, acme, bob, web, set_isolation):
    set_isolation(True)
    first, second = (create_task(web, "Fix it", by=bob).sessions.get() for _ in range(2))
    play(first, ("agent_text", {"text": "Done."}))
    github.grant(acme.web, acme.bob, None)
    refresh_access(bob)
    play(second, ("agent_text", {"text": "Done."}))
    assert bob.notifications.get().session_id == first.pk


@pytest.mark.parametrize(
    "path",
    ["/o/acme/", "/o/acme/tasks/", "/o/acme/settings/audit/", "/api/v1/orgs/acme/tasks"],
)
def test_the_number_of_queries_does_not_grow(path, bob, owner, web, client, set_isolation):
    set_isolation(True)
    client.force_login(bob)
    bearer = {"Authorization": f"Bearer {create_api_token(bob, 'Test', by=bob)}"}

    def count_with_more(tasks):
        for repository in list(Repository.objects.all()) * tasks:
            create_task(repository, "Fix it", by=bob if repository == web else owner)
        client.get(path, headers=bearer)
        with CaptureQueriesContext(connection) as queries:
            assert client.get(path, headers=bearer).status_code == 200
        return len(queries)

    assert count_with_more(1) == count_with_more(4)
