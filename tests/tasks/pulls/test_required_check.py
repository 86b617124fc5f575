from django.urls import reverse

from tasks.operations.push import push_task
from tasks.pulls import actions
from tests.tasks.checks.conftest import checked, configure
from tests.tasks.pulls.conftest import ended, page_of


def test_a_pull_request_is_merged_only_with_files_that_passed(project, pull, clone, owner):
    task = project.task
    configure(task, "test -e change.txt", required=True)
    assert "no files to run it on" in ended(actions.merge(task, by=owner), "failed").error

    run = clone(task)
    assert checked(task).status == "passed"
    run("echo more >more.txt")
    ended(push_task(task, by=owner))
    assert ended(actions.merge(task, by=owner), "failed").next_step == "run_check"
    assert "Stale" in page_of(owner).get(reverse("merge_form", args=[task.pk])).text
    assert not pull.merged_at

    checked(task)
    ended(actions.merge(task, by=owner))
    assert pull.merged_at
