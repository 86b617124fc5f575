"""Comments that no longer stand as they were written, and those of bots."""

from datetime import timedelta

import pytest
from django.utils import timezone

from auditlog.models import AuditEntry
from githubdata.models import Comment, PullRequest
from organizations.models import RepositoryAccess
from tasks.pulls import auto_fix
from tests.support.jobs import drain
from tests.tasks.pulls.conftest import api_of, page_of
from tests.tasks.pulls.test_auto_fix import end_round, messages, played_turns, settle  # noqa: F401
from tests.tasks.pulls.test_checks import tab


def shown(project):
    answer = api_of(project.owner)("GET", f"/tasks/{project.task.pk}/pull").json()
    return {each["body"]: each for each in answer["pull"]["comments"]}


def inline(project, body, **fields):
    fields = {"by": project.bob, "path": "change.txt"} | fields
    return project.github.review_comment(project.pull, body, **fields)


@pytest.fixture
def bot(project):
    return project.github.user("Review-Bot[bot]", type="Bot")


def test_an_outdated_comment_is_marked_for_people_and_for_the_agent(project, pull, owner):
    old = inline(project, "Old", line=7)
    inline(project, "Current"), inline(project, "On the file", line=None)
    project.catch_up()
    project.github.outdate(old)
    project.catch_up()

    assert tab(project).count(">Outdated<") == 1
    assert [body for body, each in shown(project).items() if each["outdated"]] == ["Old"]
    chosen = [Comment.objects.get(body="Old").pk]
    auto_fix.request_fix(project.session, checks=[], comments=chosen, by=owner)
    drain()
    assert "bob (outdated" in messages(project)[0]


def test_what_was_hidden_or_resolved_meanwhile_is_marked_and_not_sent(project, pull, owner):
    github = project.github
    auto_fix.start_fixing(project.session, by=owner)
    remarks = [
        github.comment(pull, "Hidden comment", by=project.bob),
        github.review(pull, "COMMENTED", "Hidden review", by=project.bob),
        inline(project, "Hidden inline"),
    ]
    first = inline(project, "Settled")
    inline(project, "Settled too", in_reply_to_id=first["id"]), inline(project, "Open")
    project.catch_up()

    for remark in remarks:
        github.hide(pull, remark, "off-topic")
    github.resolve(pull, first)
    drain(ahead=60)

    (text,) = messages(project)
    assert text.count("Comment by") == text.count("> Open") == 1
    page = tab(project)
    assert (page.count("Hidden: off-topic"), page.count(">Resolved<")) == (3, 2)
    assert shown(project)["Hidden inline"]["hidden"] == "off-topic"


def test_marks_are_read_now_and_then_or_on_request_but_not_at_every_poll(project, pull, owner):
    *_, last = (inline(project, f"Point {number}", line=None) for number in range(101))
    project.catch_up()
    project.github.resolve(pull, last)
    project.github.requests.clear()
    project.catch_up()
    assert not project.github.asked("graphql")

    PullRequest.objects.update(marks_read_at=timezone.now() - timedelta(minutes=11))
    project.catch_up()
    assert Comment.objects.get(resolved=True).body == "Point 100"

    pull.resolved.clear()
    page_of(owner).post(f"/tasks/{project.task.pk}/pull/refresh/")
    drain()
    assert not Comment.objects.filter(resolved=True).exists()


def test_without_graphql_comments_still_arrive_and_hidden_spam_is_no_news(project, pull, owner):
    project.github.down(404, "Not Found", matching="graphql")
    project.github.hide(pull, project.github.comment(pull, "Buy", by=project.stranger), "spam")
    project.catch_up()
    assert shown(project)["Buy"]["hidden"] == "spam"
    assert not owner.notifications.exists()


def test_a_bots_comments_wait_in_sight_until_it_is_allowed(project, pull, owner, bot):
    auto_fix.start_fixing(project.session, by=owner)
    inline(project, "Handle None", by=bot)
    project.github.comment(pull, "A namesake", by=project.github.user("review-bot"))
    settle(project)
    assert messages(project) == []
    assert "Review-Bot[bot] is a bot" in " ".join(tab(project).split())

    path = f"/repositories/{project.repository.pk}/review-bots/"
    page_of(owner).post(path, {"name": "Review-Bot[bot]", "allowed": "yes"})
    settle(project)
    (text,) = messages(project)
    assert text.count("Comment by") == text.count("Comment by Review-Bot[bot], a bot") == 1
    end_round(project)

    inline(project, "One more", by=bot)
    project.catch_up()
    page_of(owner).post(path, {"name": "review-bot", "allowed": "no"})
    settle(project)
    assert len(messages(project)) == 1
    assert AuditEntry.objects.filter(action__startswith="review_bot.").count() == 2


def test_the_api_takes_a_bots_name_as_people_write_it(project, owner, teammate):
    api, path = api_of(owner), f"/repos/{project.repository.pk}/review-bots"
    for name in ("review-bot", " @Review-Bot[bot] ", "https://github.com/apps/review-bot/"):
        assert api("POST", path, name=name).json() == {"bots": ["review-bot"]}
    for name in ("", "one, two", "[bot]", "a\x00b", "x" * 101):
        assert "login" in api("POST", path, name=name).json()["detail"]
    RepositoryAccess.objects.filter(user=teammate).update(can_write=False)
    assert api_of(teammate)("DELETE", f"{path}/review-bot").status_code == 403

    assert api("DELETE", f"{path}/Review-Bot[bot]").status_code == 204
    assert api("GET", path).json() == {"bots": []}
