"""A required linear history, merge queues and stacks."""

import re

import pytest

from auditlog.models import AuditEntry
from tasks.pulls import actions
from tests.support.jobs import drain
from tests.support.repositories import git
from tests.support.tasks import fresh
from tests.tasks.pulls.conftest import api_of, ended, page_of
from tests.tasks.pulls.test_checks import tab

either_kind = pytest.mark.parametrize("classic", [False, True], ids=["ruleset", "protection"])


def dialog(project):
    return page_of(project.owner).get(f"/tasks/{project.task.pk}/pull/merge/").text


def methods(project):
    return re.findall(r'name="method" value="([\w-]+)"', dialog(project))


def add_queue(project, *, classic=False):
    project.github.add_rule(
        project.web, "main", "merge_queue", classic=classic, merge_method="SQUASH"
    )


@pytest.fixture
def bottom(project, pull):
    """The task's pull request, with another stacked on it."""
    project.github.push(project.web, "above", {"above.txt": "Above\n"})
    above = project.github.open_pull(project.web, "above", base=pull.head, by=project.bob)
    project.github.stack(pull, above)
    return pull


@either_kind
def test_a_linear_history_rules_out_merge_commits(project, pull, owner, classic):
    project.github.add_rule(project.web, "main", "required_linear_history", classic=classic)

    assert methods(project) == ["squash", "rebase", "fast-forward"]
    refused = ended(actions.merge(project.task, method="merge", by=owner), "failed")
    assert refused.error == "main allows squash or rebase, but not merge."
    ended(actions.merge(project.task, by=owner))
    assert git(project.web.path, "rev-list", "--count", "--merges", "main") == "0"


@pytest.mark.parametrize(
    ("github", "classic"), [("", False), ("", True), ("enterprise", False)], indirect=["github"]
)
def test_a_queued_pull_request_is_not_merged_until_the_queue_does(project, pull, owner, classic):
    add_queue(project, classic=classic)
    assert (methods(project), "Add to the queue" in dialog(project)) == ([], True)

    for _ in range(2):
        queued = ended(actions.merge(project.task, message="Fix it", by=owner))

    assert queued.result["summary"] == "#1 is in the merge queue of main, and not merged yet."
    assert (pull.enqueued_by, fresh(project.task).status) == (project.alice, "open")
    assert "in the merge queue" in tab(project)
    assert not AuditEntry.objects.filter(action="pull_request.merged").exists()

    project.github.leave_queue(pull, merged=True)
    project.catch_up()
    drain()
    assert fresh(project.task).status == "merged"
    assert "merge queue" not in tab(project)


def test_the_owner_hears_when_the_queue_drops_it(project, pull, owner):
    add_queue(project)
    refused = ended(actions.merge(project.task, method="rebase", by=owner), "failed")
    assert "merges by squash" in refused.error
    ended(actions.merge(project.task, method="squash", by=owner))

    project.github.leave_queue(pull, merged=False)
    project.catch_up(), project.catch_up()

    assert "left the merge queue" in owner.notifications.get().text
    assert "left the merge queue" in tab(project)
    assert "not merged yet" not in page_of(owner).get(project.session.get_absolute_url()).text
    state = api_of(owner)("GET", f"/tasks/{project.task.pk}/pull").json()["pull"]
    assert state["merge_queue"] == "dropped"


def test_rules_that_could_not_be_read_do_not_keep_it_from_the_queue(project, pull, owner):
    add_queue(project, classic=True)
    project.github.down(403, "Resource not accessible by integration", matching="graphql")
    assert "not merged yet" in ended(actions.merge(project.task, by=owner)).result["summary"]


def test_the_bottom_of_a_stack_is_merged_in_the_background(project, bottom, owner):
    project.github.holds_merges = True
    merge = ended(actions.merge(project.task, method="squash", by=owner), "running")

    project.github.finish_merges(bottom)

    assert ended(merge, ahead=60).result["summary"] == "Merged #1 into main."
    assert git(project.web.path, "ls-tree", "--name-only", "main") == "README.md\nchange.txt"
    assert len(project.github.asked("PUT .*/merge")) == 1


def test_a_merge_that_fails_in_the_background_gives_githubs_reason(project, bottom, owner):
    project.github.protect(project.web, "main", reviews=1)
    project.github.holds_merges = True
    merge = ended(actions.merge(project.task, by=owner), "running")
    project.github.finish_merges(bottom)
    assert "1 approving review is required" in ended(merge, "failed", ahead=60).error


def test_a_merge_that_stays_pending_frees_the_line(project, bottom, owner, monkeypatch):
    monkeypatch.setattr("tasks.operations.merge_pull.MERGE_TIMEOUT_SECONDS", 3, raising=False)
    project.github.holds_merges = True
    merge = ended(actions.merge(project.task, by=owner), "failed", ahead=60)
    assert "may still" in merge.error


def test_somebody_elses_pending_merge_is_not_taken_for_ours(project, bottom, owner):
    project.github.holds_merges = True
    project.github.ask_to_merge(bottom, {"merge_method": "rebase"}, by=project.bob)
    refused = ended(actions.merge(project.task, method="squash", by=owner), "failed")
    assert "another merge" in refused.error


@pytest.mark.parametrize("through", ["page", "api"])
def test_those_below_it_are_merged_only_if_the_person_names_them(project, owner, through):
    github, web = project.github, project.web
    github.push(web, "below", {"below.txt": "Below\n"})
    below = github.open_pull(web, "below", by=project.bob, title="Groundwork")
    pull = project.adopt(base="below")
    github.stack(below, pull)

    assert "#1 Groundwork" in dialog(project)
    assert "would also merge #1" in ended(actions.merge(project.task, by=owner), "failed").error
    assert not below.merged_at

    if through == "page":
        page_of(owner).post(f"/tasks/{project.task.pk}/merge/", {"below": 1})
    else:
        api_of(owner)("POST", f"/tasks/{project.task.pk}/merge", below=[1])
    drain()

    merged = project.task.operations.get(kind="merge_pull", status="done")
    assert merged.result["summary"] == "Merged #2 into main, with #1."
    assert below.merged_by is pull.merged_by is project.alice
