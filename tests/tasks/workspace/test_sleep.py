import html
import re

from foundry.core.models import Job
from tasks.models import Snapshot
from tasks.operations.archive import archive_task
from tasks.operations.sleep import sleep_task
from tasks.turns.messages import send_message
from tasks.workspace import sleep
from tests.support.jobs import drain
from tests.support.tasks import events, fresh
from tests.tasks.pulls.conftest import api_of, page_of


def diffs_shown(page, session):
    listing = page.get(f"/sessions/{session.pk}/review/changes/").text
    addresses = re.findall(r'"(/sessions/[^"]+/review/diff/\?[^"]+)"', listing)
    return [(address := html.unescape(each), page.get(address).text) for each in addresses]


def test_an_idle_sandbox_sleeps_after_a_grace_period_and_a_message_wakes_it(work):
    summary = work.task.organization.task_summaries.get()
    assert sleep.begin_due_sleep() == 0
    work.run("echo typed >typed.txt")
    saved_at = Snapshot.objects.get().saved_at
    assert work.idle() == 1
    drain()
    assert (work.sandbox.status, work.has_processes()) == ("sleeping", True)

    drain(ahead=60)

    assert (work.sandbox.status, work.has_processes()) == ("asleep", False)
    assert Snapshot.objects.get().saved_at > saved_at
    assert fresh(summary).status == "idle"
    work.say()
    assert work.finish("cat typed.txt") == "typed"
    assert work.sandbox.uptimes.count() == 2


def test_use_in_the_grace_period_cancels_sleep(work, owner):
    work.idle()
    page_of(owner).get(f"/sessions/{work.session.pk}/review/files/")
    drain(ahead=60)
    assert (work.sandbox.status, work.has_processes()) == ("running", True)


def test_a_running_turn_keeps_it_awake_and_the_setting_turns_sleep_off(start, settings):
    work = start()
    assert work.idle() == 0
    work.finish()
    settings.FOUNDRY_SLEEP_SECONDS = 0
    assert work.idle() == 0


def test_a_message_at_any_point_of_falling_asleep_is_answered_once(work, monkeypatch):
    for step in (sleep.try_to_save, sleep.stop_sandbox):
        with monkeypatch.context() as patch:

            def racing(*args, step=step, **options):
                send_message(work.session, "Wait", by=work.task.owner)
                step(*args, **options)

            patch.setattr(sleep, step.__name__, racing)
            work.idle()
            drain(ahead=60)
        assert work.sandbox.status == "running"
        work.finish()

    assert [end["outcome"] for end in events(work.session, "turn_end")] == ["done"] * 3
    assert work.sandbox.uptimes.count() == 2


def test_the_page_and_the_last_diff_are_read_without_waking_it(work, owner):
    page = page_of(owner)
    work.fall_asleep()

    assert "Asleep" in page.get(work.session.get_absolute_url()).text
    assert api_of(owner)("GET", f"/tasks/{work.task.pk}/changes").json()["files"][0]["additions"]
    ((address, lines),) = diffs_shown(page, work.session)
    assert "four" in lines
    assert not Job.objects.filter(name="tasks.wake").exists()

    assert "is starting" in page.get(f"{address}&show=1-2").text
    drain()
    assert work.has_processes()
    work.do(archive_task)
    assert "four" in page.get(address).text


def test_reading_files_rebuilds_a_lost_sandbox_and_a_failure_is_not_retried_at_once(
    work, owner, origin
):
    page, files = page_of(owner), f"/sessions/{work.session.pk}/review/files/"
    work.lose_disk()
    hidden = origin.rename(origin.with_name("elsewhere"))
    assert "is starting" in page.get(files).text
    drain()
    assert 'data-problem="failed"' in page.get(files).text
    assert drain() == []

    hidden.rename(origin)
    page.post(f"/tasks/{work.task.pk}/wake/")
    drain()
    assert "app.py" in page.get(files).text


def test_stopping_by_hand_waits_for_the_turn(start, owner):
    work, api = start(), api_of(owner)
    answer = api("POST", f"/tasks/{work.task.pk}/sleep")
    drain()
    assert (answer.status_code, work.has_processes()) == (202, True)

    work.finish()

    assert api("GET", f"/jobs/{answer.json()['job']}").json()["status"] == "done"
    assert not work.has_processes()
    assert api("GET", f"/tasks/{work.task.pk}/sandboxes").json()["items"][0]["status"] == "asleep"
    assert work.do(sleep_task).result["summary"] == "No sandbox was running."
