"""Tasks from a release that stored no base."""

import pytest
from django.core.management import call_command
from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from tasks.models import Task
from tests.support.repositories import push_commit
from tests.support.tasks import fresh

RELEASED = ("tasks", "0001_initial")


def test_a_task_gets_its_base_when_it_is_next_used(begin, origin):
    job = begin("touch a")
    base = job.tip()
    Task.objects.update(base_commit="", base_tip="")
    push_commit(origin, {"theirs": "1"})

    assert (job.changes(), job.get()["base_commit"]) == (["a"], base)
    job.run("git add a; git commit -qm A; git update-ref refs/remotes/origin/main HEAD")
    assert job.changes() == ["a"]


@pytest.mark.django_db(transaction=True)
def test_a_task_that_was_squashed_before_the_upgrade_goes_on_from_that_merge(begin):
    job = begin("sed -i s/one/ONE/ app.py; touch extra")
    pushed = job.do("push")["commit"]
    merged, files = job.merge_on_host("squash"), fresh(job.task).changeset.new
    call_command("migrate", *RELEASED, verbosity=0)
    try:
        old = MigrationExecutor(connection).loader.project_state(RELEASED).apps
        task = old.get_model("tasks", "Task").objects.get()
        task.merged_at = task.first_merged_at = task.created_at
        task.save()
        summary = f"Merged into main as {merged[:7]}."
        result = {"summary": summary, "known_commit": pushed, "pushed_tree": files}
        task.operations.update(kind="merge", result=result)
    finally:
        call_command("migrate", verbosity=0)

    assert (job.changes(), job.get()["merged_commit"]) == ([], merged[:7])
    assert [file["path"] for file in fresh(job.task).last_merge.files] == ["app.py", "extra"]
    job.turn("sed -i s/ONE/Uno/ app.py; rm extra")
    job.do("merge", method="squash")
    assert (job.on_main("app.py")[:3], job.files_on()) == ("Uno", [".gitignore", "app.py"])
