"""GitHub is asked about a new task's branch while the person waits."""

import pytest
from django.db import connections

from githubdata.pulls.storing import is_from_pull
from tasks.commit_rules.actions import configure_commit_rules
from tasks.models import Task
from tests.tasks.pulls.conftest import page_of


@pytest.fixture
def start(project, owner):
    page, sent = page_of(owner), {"repository": project.repository.pk, "text": "Fix it"}
    return lambda branch, **more: page.post("/o/acme/new/", sent | {"branch": branch} | more)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("é#1/taken", "has a branch “é#1/taken” already"),
        ("é#1", "beside “é#1/taken”"),
        ("é#1/taken/again", "beside “é#1/taken”"),
    ],
)
def test_a_name_that_is_taken_there_is_refused(name, cause, project, start):
    project.github.push(project.web, "é#1/taken", {"a.txt": "A\n"})
    assert cause in start(name).text
    start("é#1/take")
    assert Task.objects.get().branch == "é#1/take"


def test_a_generated_name_is_asked_about_only_if_it_has_a_folder(project, start, owner):
    project.github.push(project.web, "alice", {"a.txt": "A\n"})
    start("")
    assert not project.github.asked("matching-refs")
    configure_commit_rules(project.repository, branch_pattern="{user}/{slug}", by=owner)
    assert "beside “alice”" in start("").text


def test_a_request_that_is_sent_again_after_a_push_finds_its_task(project, start):
    first = start("fix", key="once")
    project.github.push(project.web, "fix", {"a.txt": "A\n"})
    assert start("fix", key="once")["X-Visit"] == first["X-Visit"]


def test_while_github_is_down_only_what_is_known_is_refused(project, start):
    project.adopt()
    Task.objects.update(branch="elsewhere")
    project.github.down()
    assert "has a branch “fix/a#1” already" in start("fix/a#1").text
    start("other")
    assert Task.objects.filter(branch="other").exists()


def test_a_task_that_is_made_from_a_pull_request_is_told_from_a_new_one(project, pull, start):
    start("other")
    assert {task.branch: is_from_pull(task.pk) for task in Task.objects.all()} == {
        "fix/a#1": True,
        "other": False,
    }


@pytest.mark.django_db(transaction=True)
def test_no_transaction_waits_for_github(project, start):
    seen, ours = [], connections["default"]
    project.github.on_request(lambda request: seen.append(ours.in_atomic_block))
    start("fix")
    assert set(seen) == {False}
