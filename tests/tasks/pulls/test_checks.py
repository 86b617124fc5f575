"""The Checks tab, and what the owner is told."""

from django.db import connection
from django.test.utils import CaptureQueriesContext

from organizations.models import RepositoryAccess
from tasks.core.ownership import take_over
from tests.support.jobs import drain
from tests.tasks.pulls.conftest import api_of, page_of


def tab(project):
    return page_of(project.owner).get(f"/sessions/{project.session.pk}/checks/").text


def test_it_shows_both_kinds_of_check_with_failures_first(project, pull, owner):
    project.github.check(pull, "build", "success")
    project.github.status(pull, "deploy", "error", "Out of disk")
    project.catch_up()

    page = tab(project)

    assert page.index("Out of disk") < page.index("build")
    assert page.count("Fix this") == 1
    shown = api_of(owner)("GET", f"/tasks/{project.task.pk}/pull").json()["pull"]
    assert (shown["number"], shown["sha"]) == (1, pull.head_sha)
    assert [check["state"] for check in shown["checks"]] == ["success", "failure"]


def test_a_comment_is_markdown_that_runs_and_fetches_nothing(project, pull):
    body = "**Bold** <script>x</script> [a](javascript:x) ![b](https://example.com/b.png)"
    project.github.comment(pull, body, by=project.stranger)
    project.catch_up()

    page = tab(project)

    assert "<strong>Bold</strong> &lt;script&gt;" in page
    assert 'href="javascript' not in page
    assert "<img" not in page
    assert "No write access" in page


def test_it_costs_the_same_however_much_there_is(project, pull, owner):
    page, counts = page_of(owner), []
    for many in (1, 10):
        for number in range(many):
            project.github.check(pull, f"test {number}", "failure")
            project.github.comment(pull, "More", by=project.bob)
        project.catch_up()
        with CaptureQueriesContext(connection) as queries:
            page.get(f"/sessions/{project.session.pk}/checks/")
        counts.append(len(queries))
    assert counts[0] == counts[1]


def test_an_outage_shows_beside_what_is_known_and_goes_by_itself(project, pull, owner):
    project.github.check(pull, "build", "success")
    project.catch_up()
    project.github.down()

    page_of(owner).post(f"/tasks/{project.task.pk}/pull/refresh/")
    drain()
    assert "GitHub is not working at the moment" in tab(project)
    assert "build" in tab(project)

    project.github.recover()
    drain(ahead=60)
    assert "out of date" not in tab(project)


def test_the_owner_hears_of_what_others_do(project, pull, owner, teammate):
    github = project.github
    github.request_review(pull, project.bob)
    project.catch_up()
    github.comment(pull, "A note to myself", by=project.alice)
    github.review(pull, "CHANGES_REQUESTED", "Too long", by=project.bob)
    for _ in range(2):
        project.catch_up()

    assert list(owner.notifications.order_by("pk").values_list("kind", "text")) == [
        ("review_requested", "Review of #1 requested from bob"),
        ("pull_commented", "bob requested changes on #1: Too long"),
    ]
    assert not teammate.notifications.exists()


def test_an_owner_who_may_no_longer_read_it_hears_nothing(project, pull, teammate):
    take_over(project.task, by=teammate)
    RepositoryAccess.objects.filter(user=teammate).delete()
    project.github.comment(pull, "Confidential", by=project.alice)
    project.catch_up()
    assert not teammate.notifications.exists()
