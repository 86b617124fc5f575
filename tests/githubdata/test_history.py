"""What tasks showed of their pull requests outlasts the link to the account."""

import pytest

from githubdata.actions.installations import link_installation, unlink_installation
from githubdata.models import Check, Comment, Identity, PullRequest
from githubdata.selectors import pull_of
from organizations.models import TaskSummary
from tests.githubdata.conftest import connect
from tests.support.jobs import drain


@pytest.fixture
def merged(acme, github, news):
    """A merged and archived task, which nothing reads from GitHub again."""
    task = acme.task()
    pull = acme.pull(task.branch)
    github.check(pull, "tests", "success", log="Passed")
    github.comment(pull, "Well done", by=acme.alice)
    acme.poll()
    github.merge(pull, by=acme.alice)
    acme.poll()
    TaskSummary.objects.update(status="merged", archived=True)
    news.clear()
    return task


def history():
    return [list(model.objects.values()) for model in (Check, Comment)]


@pytest.mark.parametrize("how", ["unlinked", "renamed meanwhile", "uninstalled"])
def test_a_merged_tasks_checks_and_comments_come_back(how, acme, github, merged, news):
    before = history()
    if how == "uninstalled":
        github.uninstall(acme.installed)
        acme.poll()
        acme.installed = github.install(acme.account)
    else:
        unlink_installation(acme.installation, by=acme.owner)
    if how == "renamed meanwhile":
        github.rename(acme.web, "site")

    acme.link().poll()

    assert (history(), news) == (before, [])
    assert (pull_of(merged.pk).state, acme.repository) == ("merged", merged.repository)


def test_the_page_says_where_they_are_meanwhile(acme, merged, client):
    unlink_installation(acme.installation, by=acme.owner)
    page = client.get(f"/sessions/{merged.sessions.get().pk}/checks/").text
    assert "Pull request #1" in page
    assert "No pull request yet" not in page


def test_another_organization_that_links_the_account_gets_none(acme, github, merged, outsider):
    before = history()
    unlink_installation(acme.installation, by=acme.owner)
    github.add_member(acme.account, bob := github.user("bob"), "admin")
    connect(github, outsider, bob)

    theirs = link_installation(outsider.organizations.get(), acme.installed.id, by=outsider)
    drain()
    assert history() == [[], []]
    assert not PullRequest.objects.filter(task_id=merged.pk).exists()

    unlink_installation(theirs, by=outsider)
    Identity.objects.filter(user=outsider).delete()
    acme.link()
    assert history() == before
