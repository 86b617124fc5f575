"""Polling alone and webhooks alone must each lead to the same state and the same news."""

import pytest

from githubdata.actions.installations import unlink_installation
from githubdata.models import Check, Comment
from githubdata.payloads import current_runs
from githubdata.pulls import refresh_pull, store_pull
from githubdata.selectors import pull_of
from organizations.models import TaskSummary
from tasks.creation.virtual_tasks import open_task
from tests.githubdata.conftest import stored, virtual


@pytest.fixture(params=["polling", "webhooks, twice and backwards"])
def learn(request, acme):
    return acme.poll if request.param == "polling" else lambda: acme.deliver(reverse=True, times=2)


@pytest.fixture
def ours(acme, news):
    """The pull request of a real task, already refreshed once."""
    pull = acme.pull(acme.task().branch)
    acme.poll()
    return pull


def summary():
    return TaskSummary.objects.get(virtual=False)


def kinds(news):
    return [each.kind for each in news]


def test_a_virtual_task_follows_its_pull_request(acme, github, learn, news):
    pull = acme.pull("fix/a#1", title="First", draft=True)
    learn()
    first = virtual().get()
    assert (first.branch, first.status, first.pull_state) == ("fix/a#1", "open", "draft")

    github.edit(pull, title="<b>\x00" + "long " * 50)
    github.close_pull(pull)
    learn()
    assert not virtual().exists()

    github.reopen(pull)
    github.check(pull, "tests", "failure")
    learn()
    again = virtual().get()
    assert (again.pk, len(again.title), again.title[:4]) == (first.pk, 200, "<b>\ufffd")
    assert (news, Check.objects.count()) == ([], 0)


def test_a_tasks_own_pull_request_never_shows_twice(acme, learn):
    task = acme.task()
    pull = acme.pull(task.branch)
    learn()
    only = TaskSummary.objects.get()
    assert (only.pk, only.title, only.pull_number) == (task.pk, task.title, pull.number)


def test_a_fork_is_never_taken_for_a_task_and_outlives_its_deletion(acme, github, learn):
    fork = github.fork(acme.web, github.user("bob"))
    pull = acme.pull(acme.task().branch, fork=fork)
    github.delete(fork)
    github.edit(pull, title="Orphan")
    learn()
    assert (stored(pull).is_fork, stored(pull).head_repository) == (True, "")
    assert (virtual().get().title, summary().pull_number) == ("Orphan", None)


def test_an_opened_fork_does_not_claim_its_namesake(acme, github):
    theirs = acme.pull("fix", fork=github.fork(acme.web, github.user("bob")))
    acme.poll()
    open_task(acme.owner, virtual().get().pk)
    ours = acme.pull("fix")
    acme.poll()
    assert (summary().pull_number, virtual().get().pull_number) == (theirs.number, ours.number)


def test_history_is_stored_but_is_no_news(acme, github, news):
    pull = acme.pull(acme.task().branch)
    github.comment(pull, "Long ago", by=acme.alice)
    github.check(pull, "tests", "failure")
    acme.poll()
    github.edit(pull, title="Since")
    acme.poll()
    assert (Comment.objects.get().body, summary().checks, news) == ("Long ago", "failure", [])


@pytest.mark.both_databases
def test_each_remark_is_news_once(acme, github, ours, learn, news):
    github.grant(acme.web, reader := github.user("reader"), "read")
    github.comment(ours, "Why?", by=reader)
    github.review(ours, "CHANGES_REQUESTED", "Not yet", by=acme.alice)
    github.review(ours, "PENDING", "Unsent", by=acme.alice)
    github.review(ours, "COMMENTED", by=acme.alice)
    github.review_comment(ours, "Here", by=acme.alice, path="fix.txt")
    learn(), acme.poll()
    assert [(each.text, each.comment.author_can_write) for each in news] == [
        ("reader commented on #1", False),
        ("alice requested changes on #1", True),
        ("alice commented on #1", True),
    ]
    assert (news[2].comment.path, news[2].comment.line) == ("fix.txt", 1)


def test_edits_and_deletions_are_followed_quietly(acme, github, ours, news):
    first, second = (github.comment(ours, text, by=acme.alice) for text in "AB")
    acme.poll()
    first["body"] = "Edited"
    ours.comments.remove(second)
    acme.poll()
    assert (Comment.objects.get().body, len(news)) == ("Edited", 2)


@pytest.mark.both_databases
def test_checks_fail_once_for_each_head_when_all_have_finished(acme, github, ours, learn, news):
    github.check(ours, "tests", "failure", log="1 failed")
    github.status(ours, "deploy", "pending")
    learn()
    assert (summary().checks, news) == ("failure", [])

    github.status(ours, "deploy", "success")
    learn()
    github.check(ours, "tests", "timed_out", log="Again")
    learn()
    assert [each.text for each in news] == ["Checks failed on #1: tests"]
    assert list(Check.objects.values_list("name", "has_log")) == [
        ("deploy", False),
        ("tests", True),
    ]

    github.push(acme.web, ours.head, {"more.txt": "More"})
    learn()
    assert (summary().checks, Check.objects.count()) == ("", 0)
    github.status(ours, "deploy", "error")
    learn()
    assert kinds(news) == ["checks_failed", "head_moved", "checks_failed"]


def test_a_later_suite_replaces_only_the_same_apps_run_of_that_name(acme, github, ours):
    github.check(ours, "tests", "failure", log="1 failed")
    kept = [
        github.check(ours, "lint", "success", log="Clean"),
        github.check(ours, "tests", "success", suite=2),
        github.check(ours, "tests", "success", log="1 passed", suite=3),
    ]
    acme.poll()
    assert {check.github_id for check in Check.objects.all()} == {run["id"] for run in kept}
    assert summary().checks == "success"


def test_namesakes_within_one_suite_all_count(github, ours):
    runs = [github.check(ours, "tests", conclusion) for conclusion in ("failure", "success")]
    assert current_runs(runs) == runs


def test_a_checks_link_is_never_a_script(acme, github, ours):
    github.status(ours, "deploy", "success")["target_url"] = "javascript:alert(1)"
    acme.poll()
    assert (Check.objects.get().url, summary().checks) == ("", "success")


@pytest.mark.both_databases
def test_its_life_is_news_once(acme, github, ours, learn, news):
    github.request_review(ours, github.user("bob"))
    learn()
    github.close_pull(ours)
    learn()
    github.reopen(ours)
    learn()
    github.merge(ours, by=acme.alice)
    learn(), acme.poll()
    assert kinds(news) == ["review_requested", "closed", "reopened", "merged"]
    assert summary().pull_state == "merged"


def test_one_that_came_and_went_between_polls_is_news(acme, github, news):
    github.merge(acme.pull(acme.task().branch), by=acme.alice)
    acme.poll()
    assert kinds(news) == ["merged"]


@pytest.mark.parametrize("long_ago", [False, True])
def test_a_merge_while_unlinked_is_news_once(acme, github, ours, news, long_ago):
    unlink_installation(acme.installation, by=acme.owner)
    github.merge(ours, by=acme.alice)
    if long_ago:
        acme.pull("later").updated_at = "2100-01-01T00:00:00Z"
    acme.link().poll()
    assert (kinds(news), summary().pull_state) == (["merged"], "merged")

    unlink_installation(acme.installation, by=acme.owner)
    acme.link().poll()
    assert (kinds(news), stored(ours).task_id) == (["merged"], summary().pk)


def test_one_deleted_while_unlinked_holds_up_no_sync(acme, ours):
    unlink_installation(acme.installation, by=acme.owner)
    del acme.web.pulls[ours.number]
    assert acme.link().repository.github.listed_at


def test_a_task_shows_its_latest_pull_request(acme, github, ours, learn):
    github.close_pull(ours)
    second = github.open_pull(acme.web, ours.head, by=acme.alice)
    learn()
    assert (pull_of(summary().pk).number, summary().pull_state) == (second.number, "open")
    assert not virtual().exists()


def test_an_archived_task_is_not_watched(acme, github, ours):
    TaskSummary.objects.update(status="archived")
    github.requests.clear()
    acme.poll()
    assert not github.asked("/pulls/|/commits/")


def test_a_list_does_not_blank_what_it_leaves_out(acme, github, ours):
    assert store_pull(acme.repository.github, github.show.pull(ours)).mergeable_state == "clean"


def test_a_missing_permission_leaves_the_rest_working(acme, github, ours):
    github.down(403, "Resource not accessible by integration", matching="check-runs")
    github.comment(ours, "Hello", by=acme.alice)
    refresh_pull(stored(ours))
    assert Comment.objects.get().body == "Hello"
