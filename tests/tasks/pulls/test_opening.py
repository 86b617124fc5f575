import re

import pytest
from django.core.exceptions import PermissionDenied, ValidationError

from foundry.core.errors import Conflict
from githubdata import pull_writes
from githubdata.client import GithubError
from githubdata.identity import user_client
from githubdata.models import Identity
from organizations.models import RepositoryAccess, TaskSummary
from tasks.commits.pull_drafts import proposal_for, suggested_title
from tasks.core.selectors import task_pull
from tasks.operations import open_pull, ready
from tasks.operations.push import push_task
from tasks.pulls import actions
from tests.support.github.routing import Refusal
from tests.support.jobs import drain
from tests.support.repositories import git
from tests.support.tasks import fresh
from tests.tasks.pulls.conftest import api_of, ended, page_of


def propose(task, by, title="Stop the loop", body="Typed with care", draft=False):
    return open_pull.open_pull(task, title=title, body=body, draft=draft, by=by)


def test_it_is_pushed_opened_as_the_owner_and_updated_by_later_pushes(
    project, task, work, teammate
):
    work("echo one > fix.txt")

    operation = ended(propose(task, teammate, body="Two\r\nlines\n", draft=True))

    (pull,) = project.web.pulls.values()
    assert (pull.author, pull.title, pull.body) == (project.alice, "Stop the loop", "Two\nlines")
    assert operation.result["summary"] == "Opened draft pull request #1."
    assert list(TaskSummary.objects.values_list("pk", "pull_state")) == [(task.pk, "draft")]
    assert proposal_for(task, teammate).title == task.title
    with pytest.raises(Conflict, match="#1 already"):
        propose(task, teammate)

    work("echo two > fix.txt")
    ended(push_task(task, by=teammate))
    assert git(project.web.path, "show", f"{task_pull(task).head_sha}:fix.txt") == "two"
    ended(ready.mark_ready(task, by=teammate))
    assert (pull.draft, task_pull(task).draft, len(project.web.pulls)) == (False, False, 1)


def test_a_title_over_256_characters_is_refused_but_not_lost(task, owner):
    with pytest.raises(ValidationError, match="between 1 and 256 characters"):
        propose(task, owner, title="é" * 257)
    assert proposal_for(task, owner).title == "é" * 257
    assert propose(task, owner, title="é" * 256).arguments["title"] == "é" * 256


def test_the_suggestion_draws_on_the_work_and_the_template(project, task, work, owner):
    project.github.push(project.web, "main", {"docs/PULL_REQUEST_TEMPLATE.md": "\ufeff## Risk\n"})
    work("echo one > fix.txt")
    body = "The redirect no longer loops.\n\n- `fix.txt` (added)\n\n## Risk"
    assert body in page_of(owner).get(f"/tasks/{task.pk}/pull/").text

    project.github.down()
    proposal = proposal_for(task, owner)
    assert "template could not be read" in proposal.warning
    assert proposal.body == body.removesuffix("\n\n## Risk")

    project.github.recover()
    assert api_of(owner)("POST", f"/tasks/{task.pk}/pull").status_code == 202
    drain()
    assert (project.web.pulls[1].title, project.web.pulls[1].body) == (task.title, body)


@pytest.mark.parametrize(
    "path", [".github/Pull_Request_Template.txt", ".github/PULL_REQUEST_TEMPLATE/only one.md"]
)
def test_the_title_is_in_the_repositorys_style_and_the_body_fills_its_template(
    project, task, work, owner, path
):
    template = (
        "\ufeff## Summary\r\n<!-- Why? -->\r\n\r\n## Changes\r\n\r\n## Done\r\n- [ ] Docs\r\n"
    )
    project.github.push(project.web, "main", {path: template})
    commits = "git -c user.name=A -c user.email=a@example.com commit --allow-empty -m"
    work(f"for n in 1 2 3; do {commits} 'fix: mend it'; done; echo one > fix.txt")
    work("git update-ref refs/foundry/base HEAD; git update-ref refs/remotes/origin/main HEAD")
    task.base_commit = ""

    assert proposal_for(task, owner).body == (
        "## Summary\n\nThe redirect no longer loops.\n\n## Changes\n\n- `fix.txt` (added)\n\n"
        "## Done\n- [ ] Docs"
    )
    project.github.down()
    assert suggested_title(task) == proposal_for(task, owner).title == "fix: fix the login page"


def test_what_was_typed_outlives_a_reload_a_refusal_and_a_failure(task, work, owner, teammate):
    page = page_of(owner)
    page.post(f"/tasks/{task.pk}/pull/typed/", {"title": "Half", "body": "a <thought>"})
    assert "a &lt;thought&gt;" in page.get(f"/tasks/{task.pk}/pull/").text
    assert proposal_for(task, teammate).title == task.title

    with pytest.raises(ValidationError, match="GitHub takes 65,536"):
        propose(task, owner, body="x" * 70_000)
    assert len(proposal_for(task, owner).body) == 70_000

    assert "nothing to propose" in ended(propose(task, owner), "failed").error
    assert proposal_for(task, owner).body == "Typed with care"


def test_a_repository_without_drafts_gets_one_that_is_ready(project, task, work, owner):
    project.web.allows_drafts = False
    work("echo one > fix.txt")

    operation = ended(propose(task, owner, draft=True))

    assert not project.web.pulls[1].draft
    assert "no draft pull requests" in operation.result["warnings"][0]


def test_a_retry_adopts_what_an_unanswered_request_opened(project, task, work, owner):
    def open_and_fail(request):
        fields = {"title": "Stop the loop", "body": "Typed with care"}
        project.github.open_pull(project.web, task.branch, by=project.alice, **fields)
        raise Refusal(504)

    project.github.on_request(open_and_fail, matching="POST .*/pulls", times=1)
    work("echo one > fix.txt")

    operation = ended(propose(task, owner), ahead=60)

    assert operation.result["summary"] == "Opened pull request #1."
    assert list(project.web.pulls) == [1]


def test_one_that_somebody_else_opened_is_adopted_as_it_is(project, task, work, owner):
    work("echo one > fix.txt")
    ended(push_task(task, by=owner))
    project.github.open_pull(project.web, task.branch, by=project.bob, title="Theirs")

    operation = ended(propose(task, owner))

    assert "left alone" in operation.result["warnings"][0]
    assert task_pull(task).title == "Theirs"


def test_a_rate_limit_is_shown_and_waited_out_but_an_outage_not_for_ever(
    project, task, session, work, owner
):
    work("echo one > fix.txt")
    project.github.rate_limit(120, matching="POST .*/pulls", times=1)
    operation = ended(propose(task, owner), "running")
    assert "rate limit is used up" in page_of(owner).get(f"/sessions/{session.pk}/state/").text

    project.github.down(matching="POST .*/pulls")
    assert "not working at the moment" in ended(operation, "failed", ahead=200).error
    assert fresh(task).pushed_tree == fresh(task).changeset.new

    project.github.recover()
    ended(propose(task, owner, body=proposal_for(task, owner).body))
    assert project.web.pulls[1].body == "Typed with care"


@pytest.mark.parametrize(
    ("head", "base", "said"),
    [("gone", "main", "gone is not on GitHub"), ("fix", "old", "old is no longer on GitHub")],
)
def test_a_missing_branch_is_named(project, owner, head, base, said):
    project.github.push(project.web, "fix", {"fix.txt": "Fixed\n"})
    with pytest.raises(GithubError, match=said):
        pull_writes.open_pull(
            user_client(owner), project.row, head=head, base=base, title="T", body="", draft=False
        )


def test_write_access_is_checked_when_asked_and_again_in_the_job(project, task, work, teammate):
    work("echo one > fix.txt")
    project.github.grant(project.web, project.bob, "read")

    assert "does not let Teammate write" in ended(push_task(task, by=teammate), "failed").error

    assert not RepositoryAccess.objects.get(user=teammate).can_write
    assert task.branch not in git(project.web.path, "branch")
    for ask in (push_task, ready.mark_ready, actions.merge, propose):
        with pytest.raises(PermissionDenied, match="no write access"):
            ask(task, by=teammate)


def test_an_owner_without_github_is_named(task, owner, teammate):
    Identity.objects.filter(user=owner).delete()
    with pytest.raises(Conflict, match="Take the task over"):
        propose(task, teammate)
    with pytest.raises(Conflict, match="Connect GitHub"):
        propose(task, owner)


@pytest.mark.parametrize(
    ("path", "version", "field"),
    [("pull", "pull_version", "body"), ("message", "message_version", "message")],
)
def test_a_second_browsers_dialog_does_not_save_over_the_first(task, owner, path, version, field):
    page = page_of(owner)

    def version_in(response):
        return re.search(f'name="{version}" value="(.*?)"', response.text)[1]

    def types(text, opened):
        return page.post(f"/tasks/{task.pk}/{path}/typed/", {field: text, version: opened})

    opened = version_in(page.get(f"/tasks/{task.pk}/pull/"))
    saved = version_in(types("A long", opened))
    assert types("A long account", saved).status_code == 200
    assert types("Oops", opened).status_code == 409
    again = page.get(f"/tasks/{task.pk}/pull/")
    assert "A long account" in again.text
    assert types("A long account, amended", version_in(again)).status_code == 200
