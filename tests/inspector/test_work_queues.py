"""Turns and operations are in the queue, though most of the time they have no job."""

from foundry.core.jobs import enqueue, inspector_feed
from foundry.core.models import Job
from tasks.creation.actions import create_task
from tasks.operations.push import push_task
from tasks.turns.messages import send_message
from tests.support.tasks import begin


def test_all_that_runs_or_waits_shows_in_order(admin, task, session, owner, teammate):
    begin(session).asks_permission()
    push_task(task, by=teammate)
    send_message(session, "A private message", by=owner)
    Job.objects.all().delete()
    for path in (f"actors/task/{task.pk}/", f"jobs/?actor={task.key}", f"jobs/?key={task.key}", ""):
        page = admin.page(path)
        assert "Nothing runs or waits" not in page
        assert ("It waits for an answer." in page, "A private message" in page) == (True, False)
        line = admin.json(path)["line"]["items"]
        assert [(each["kind"], each["status"], each["author"]) for each in line] == [
            ("turn", "running", owner.email),
            ("push", "queued", teammate.email),
            ("turn", "waiting", owner.email),
        ]
    other = create_task(task.repository, "Another", by=owner)
    assert len(admin.json(f"actors/task/{other.pk}/")["line"]["items"]) == 1
    assert admin.json("jobs/?key=task:nonsense")["line"]["items"] == []


def test_so_do_a_tasks_jobs_under_other_keys(admin, task, session):
    turn = begin(session).turn
    jobs = [
        enqueue("tasks.check_base", f"base:{task.pk}", task_id=task.pk),
        enqueue("tasks.prune_archives", f"archives:{task.pk}", task_id=task.pk, before=""),
        enqueue("tasks.stop_overdue", f"turn:{turn.pk}", turn_id=turn.pk),
    ]
    queue = admin.json(f"actors/task/{task.pk}/")["queue"]["items"]
    assert {job.pk for job in jobs} <= {each["id"] for each in queue}
    assert {admin.json(f"jobs/{job.pk}/")["actor"]["key"] for job in jobs} == {task.key}


def test_an_open_page_hears_of_a_push_that_only_waits(task, session, owner, monkeypatch):
    begin(session)
    monkeypatch.setattr(inspector_feed, "announce", (announced := []).append)
    push_task(task, by=owner)
    assert task.key in announced
