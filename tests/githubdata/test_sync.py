from io import StringIO

import pytest
from django.core.management import CommandError, call_command
from django.db import connection
from django.test.utils import CaptureQueriesContext

from foundry.core import live
from foundry.core.jobs import enqueue
from foundry.core.models import Job
from githubdata.actions.installations import request_sync, unlink_installation
from githubdata.models import Installation, PullRequest
from githubdata.sync.running import sync_installation
from sandboxes.models import Sandbox
from tasks.models import Session, Task
from tests.githubdata.conftest import stored, virtual
from tests.support.jobs import drain

# A sync writes in bulk, which each database does in its own way.
pytestmark = pytest.mark.both_databases

LISTING = "GET /repos/acme/web/pulls$"


def pages_of_open_pulls(github):
    listed = (r for r in github.asked(LISTING) if r.query["state"] == "open" and r.status == 200)
    return [int(request.query.get("page", 1)) for request in listed]


def sync_github(*arguments):
    call_command("sync_github", *arguments, stdout=(printed := StringIO()), stderr=printed)
    return printed.getvalue()


def test_five_thousand_pull_requests_are_only_rows(unlinked, client):
    unlinked.pulls(5_000)
    unlinked.link()
    assert virtual().count() == 5_000
    assert [model.objects.count() for model in (Task, Session, Sandbox)] == [0, 0, 0]
    assert Job.objects.count() < 10
    assert "5,000 open pull requests" in unlinked.page()

    with CaptureQueriesContext(connection) as queries:
        client.post(f"/o/acme/settings/github/{unlinked.installed.id}/sync/")
        drain()
    assert pages_of_open_pulls(unlinked.github) == [*range(1, 51)] * 2
    written = " ".join(query["sql"] for query in queries if not query["sql"].startswith("SELECT"))
    assert "organizations_tasksummary" not in written
    assert "githubdata_pullrequest" not in written


def test_a_poll_with_nothing_new_uses_no_quota(acme, github):
    pull = acme.pull(acme.task().branch)
    github.check(pull, "tests")
    github.comment(pull, "Hello", by=acme.alice)
    acme.pulls(3)
    acme.poll()
    github.requests.clear()
    with CaptureQueriesContext(connection) as queries:
        acme.poll()
    assert [request.status for request in github.requests] == [304] * 11
    written = [q["sql"] for q in queries if q["sql"].startswith(("INSERT", "UPDATE", "DELETE"))]
    assert [sql.split('"')[1] for sql in written if '"core_' not in sql] == [
        "githubdata_installation"
    ]


def test_a_full_last_page_of_repositories_rereads_nobodys_access(acme, github):
    for number in range(99):
        github.repository(acme.account, f"more-{number}")
    acme.poll()
    assert [job.name for job in acme.poll()] == ["github.poll", "github.sync"]


def test_without_an_app_a_poll_does_nothing(github_without_app, organization):
    organization.installations.create(id=1, account_id=1)
    enqueue("github.poll", "poll")
    assert [job.name for job in drain()] == ["github.poll"]
    assert not github_without_app.requests


def test_a_poll_catches_up_with_many_changes(acme, github):
    pulls = acme.pulls(100)
    acme.poll()
    for pull in pulls[:70]:
        github.close_pull(pull)
    github.down(matching=LISTING, after=1, times=1)
    acme.poll()
    assert virtual().count() == 70
    github.reopen(pulls[69])
    acme.poll(), acme.poll()
    assert sorted(virtual().values_list("pull_number", flat=True)) == [*range(70, 101)]


def test_an_interrupted_sync_goes_on_where_it_stopped(unlinked, github):
    unlinked.pulls(350)
    github.down(matching=LISTING, after=3)
    unlinked.link()
    assert virtual().count() == 200
    assert "GitHub is not working at the moment (HTTP 503). Nothing is lost" in unlinked.page()
    github.recover()
    unlinked.poll()
    assert virtual().count() == 350
    assert pages_of_open_pulls(github) == [1, 2, 3, 4]
    assert "not working" not in unlinked.page()


def test_a_pull_request_that_closes_in_mid_sync_hides_no_other(unlinked, github):
    pulls = unlinked.pulls(150)
    github.on_request(lambda _: github.close_pull(pulls[-1]), matching=LISTING, after=2, times=1)
    unlinked.link().poll()
    assert sorted(virtual().values_list("pull_number", flat=True)) == [*range(1, 150)]


def test_a_rate_limit_holds_neither_a_worker_nor_webhooks(acme, github):
    acme.pulls(150)
    github.rate_limit(1800, matching=LISTING, after=1)
    request_sync(acme.installation, by=acme.owner)
    drain()
    acme.poll()
    assert Job.objects.filter(name="github.sync", finished_at=None).get().status == "queued"
    assert "rate limit is used up" in acme.page()

    pull = acme.pull(title="Meanwhile")
    acme.deliver()
    assert virtual().get(pull_number=pull.number).title == "Meanwhile"

    github.recover()
    drain(ahead=1900)
    assert (virtual().count(), acme.installation.sync_state) == (151, "idle")


@pytest.mark.parametrize("status", [404, 502])
def test_one_failing_repository_loses_nothing_and_holds_up_no_other(acme, github, status):
    acme.pulls(2)
    acme.poll()
    acme.pulls(3, github.repository(acme.account, "zoo"))
    github.down(status, "Trouble", matching="/repos/acme/web")
    acme.poll()
    assert virtual().count() == 5
    assert ("GitHub refused: Trouble" if status == 404 else "HTTP 502") in acme.page()


def test_a_wrong_key_is_not_taken_for_an_uninstall(acme, settings):
    settings.FOUNDRY_GITHUB_APP_ID = "999"
    acme.poll()
    assert "Check the App’s id and key" in acme.page()
    assert acme.installation.status == "active"


def test_a_wrong_address_is_not_taken_for_an_uninstall(acme, github):
    github.down(404, "Not Found")
    acme.poll()
    assert "Check FOUNDRY_GITHUB_API_URL" in acme.page()
    assert acme.installation.status == "active"


def test_another_apps_answer_is_not_taken_for_an_uninstall(acme, github, monkeypatch):
    other = github.show.app() | {"id": github.app.id + 1}
    monkeypatch.setattr(github.show, "app", lambda: other)
    github.down(404, "Not Found", matching="/app/installations/")
    acme.poll()
    assert (acme.installation.status, acme.installation.sync_state) == ("active", "failed")


def test_an_installation_that_seemed_removed_comes_back(acme, github):
    github.down(404, "Not Found", matching="/app/installations/")
    acme.poll()
    assert acme.installation.status == "removed"
    github.recover()
    acme.poll()
    assert (acme.installation.status, acme.repository.status) == ("active", "ready")


def test_unlinking_in_mid_sync_leaves_nothing_behind(acme):
    acme.pulls(150)
    running = sync_installation(acme.installation)
    next(running)
    unlink_installation(acme.installation, by=acme.owner)
    assert list(running) == []
    assert [Installation.objects.count(), PullRequest.objects.count(), virtual().count()] == [0] * 3


def test_progress_is_published(acme, frames_to):
    acme.pulls(1)
    with frames_to(live.group("org", acme.organization.pk)) as frames:
        acme.poll()
    assert {frame["topic"] for frame in frames} == {"github", "tasks"}


def test_the_command_needs_no_worker_and_waits_out_a_limit(acme, github):
    pull = acme.pulls(120)[0]
    github.rate_limit(1, secondary=True, matching=LISTING, after=1, times=1)
    printed = sync_github("--org", " Acme", "--installation", str(acme.installed.id))
    assert "acme: 0 of 1 repository, 100 open pull requests" in printed
    assert "Waiting." in printed
    assert printed.endswith("acme: 1 of 1 repository, 120 open pull requests\n")
    assert stored(pull).state == "open"


def test_the_command_first_links_the_installation_that_it_is_given(github, organization, outsider):
    account = github.organization("acme")
    github.repository(account, "web")
    number = str(github.install(account).id)

    assert "acme: 1 of 1 repository" in sync_github("--org", "acme", "--installation", number)

    assert organization.repositories.get().name == "acme/web"
    for arguments, told in [
        (["--org", "elsewhere", "--installation", number], "linked to another organization"),
        (["--org", "acme", "--installation", "9" * 30], "has no installation"),
        (["--org", "nowhere", "--installation", number], "no organization “nowhere”"),
        (["--installation", number], "with --org"),
    ]:
        with pytest.raises(CommandError, match=told):
            sync_github(*arguments)


def test_the_command_fails_in_words(acme, github):
    with pytest.raises(CommandError, match="No GitHub account is linked to “other”"):
        sync_github("--org", "other")
    github.down()
    with pytest.raises(CommandError, match="Could not sync all of acme"):
        sync_github()
