"""A task outlives its pull request if a person unarchives it."""

from datetime import timedelta

import pytest
from django.utils import timezone

from githubdata.models import PullRequest
from githubdata.pulls import store_pull
from githubdata.selectors import watched_pulls
from organizations.models import TaskSummary
from sandboxes.actions import destroy_sandbox
from sandboxes.tools import install
from tasks.core.selectors import task_pull
from tasks.inbox.selectors import find_tasks
from tasks.lifecycle.actions import unarchive_task
from tasks.operations.open_pull import open_pull
from tasks.turns.messages import send_message
from tasks.workspace.sandbox import cloned_sandbox, live_shell
from tests.support.jobs import drain
from tests.support.tasks import begin, fresh
from tests.tasks.pulls.conftest import ended, page_of


def store(project, pull):
    return store_pull(project.row, project.github.show.pull(pull, full=True))


def end(project, pull, how="merge"):
    getattr(project.github, how)(pull, by=project.alice)
    store(project, pull)


def another(project, branch="fix/a#1"):
    project.github.push(project.web, branch, {f"more-{len(project.web.pulls)}.txt": "More\n"})
    return project.github.open_pull(project.web, branch, by=project.alice)


def listed(project, status):
    found = find_tasks(project.owner, project.repository.organization, status=status)
    return list(found.values_list("pk", "status", "pull_number"))


@pytest.mark.parametrize(("how", "status"), [("merge", "merged"), ("close_pull", "closed")])
def test_an_unarchived_tasks_next_pull_request_is_its_own(project, pull, owner, how, status):
    task = project.task
    end(project, pull, how)
    drain()
    assert listed(project, "archived") == [(task.pk, status, 1)]

    unarchive_task(task, by=owner)
    assert (listed(project, "active"), listed(project, "archived")) == ([(task.pk, "idle", 1)], [])

    second = another(project)
    assert store(project, second) == task_pull(task)
    assert task_pull(task) in watched_pulls()
    assert TaskSummary.objects.values_list("pk", "pull_state").get() == (task.pk, "open")

    end(project, second)
    assert fresh(task).status == "merged"
    drain()
    assert listed(project, "archived") == [(task.pk, "merged", 2)]


def test_it_opens_the_second_one_itself(project, task, work, owner):
    def propose():
        return ended(open_pull(fresh(task), title="More", body="", draft=False, by=owner))

    install("claude")
    work("echo one > one.txt")
    propose()
    end(project, project.web.pulls[1])
    drain()
    unarchive_task(task, by=owner)
    drain()
    try:
        assert fresh(task).status == "idle"
        live_shell(task).run(["touch", "two.txt"])
        assert propose().result["summary"] == "Opened pull request #2."
        assert listed(project, "") == [(task.pk, "idle", 2)]
        assert "#2" in page_of(owner).get(task.get_absolute_url(), follow=True).text
    finally:
        destroy_sandbox(cloned_sandbox(task))


def test_a_name_used_again_after_archiving_is_not_the_old_tasks(project, pull, owner):
    end(project, pull)
    drain()
    unrelated = another(project)
    assert store(project, unrelated).task_id != project.task.pk
    end(project, unrelated)
    unrelated.closed_at = f"{timezone.now() - timedelta(minutes=1):%Y-%m-%dT%H:%M:%SZ}"

    unarchive_task(project.task, by=owner)
    project.github.edit(unrelated, title="Edited long after")
    assert store(project, unrelated).task_id != project.task.pk
    assert task_pull(project.task).number == 1


def test_its_own_ended_pull_request_is_found_again_after_relinking(project, pull, owner):
    end(project, pull)
    drain()
    pull.closed_at = "2020-01-01T00:00:00Z"
    unarchive_task(project.task, by=owner)
    PullRequest.objects.all().delete()
    pull.id += 1000  # Or else it would be known by the id that the task was made under.
    assert store(project, pull).task_id == project.task.pk


def test_a_new_task_is_not_ended_by_an_old_pull_request_of_the_same_name(project, task):
    project.row.caught_up_to = timezone.now() - timedelta(hours=1)
    old = another(project, task.branch)
    project.github.merge(old, by=project.alice)
    old.closed_at = "2020-01-01T00:00:00Z"
    assert store(project, old).task_id != task.pk
    assert not task.operations.exists()


def test_one_opened_before_the_archive_has_begun_keeps_the_task(project, pull, owner):
    send_message(project.session, "Go on", by=owner)
    agent = begin(project.session)
    end(project, pull)
    store(project, another(project))
    agent.ends()
    drain()
    assert (fresh(project.task).archived_at, task_pull(project.task).number) == (None, 2)
