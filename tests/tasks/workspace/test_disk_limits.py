"""The disk watchdog on real sandboxes. tests/live/test_full_disk.py fills a real disk."""

from datetime import timedelta

import pytest
from django.db import OperationalError, connections
from django.utils import timezone

from auditlog.models import AuditEntry
from sandboxes.actions import start_sandbox
from sandboxes.disk_watch import DiskWatch
from sandboxes.models import Sandbox
from sandboxes.providers import provider_named
from tasks.core.disk_errors import WAS_FULL, name_the_disk
from tasks.operations.sleep import sleep_task
from tasks.turns import disk_stops
from tasks.turns.disk_stops import IGNORED, report_stop
from tasks.workspace.sandbox_records import get_or_create_sandbox
from tests.support.jobs import drain
from tests.support.tasks import events, finish, fresh, play

WRITE = "head -c {}M /dev/zero >>{}"


@pytest.fixture
def look(settings, monkeypatch):
    """Measure at each look, because other tests write to this file system too."""
    settings.FOUNDRY_SANDBOX_DISK_MB, settings.FOUNDRY_DISK_RESERVE_MB = 20, 0
    monkeypatch.setattr("sandboxes.disk_gauge.Gauge.is_due", lambda gauge, sandboxes: True)
    watch = DiskWatch(report_stop)

    def look():
        watch.look()
        drain()
        return AuditEntry.objects.filter(action="sandbox.outgrew_disk").count()

    return look


def test_a_sandbox_over_its_limit_is_stopped_and_again_only_if_it_grows(start, look):
    work, other = start(prestart=False), start(prestart=False)
    work.run("echo kept >new.txt; " + WRITE.format(25, "'-a [b]*.bin'"))

    assert look() == 1

    assert (work.turn.outcome, other.turn.status) == ("failed", "running")
    assert "held 25 MB on disk, over its limit of 20 MB" in work.turn.error
    assert work.run("git status --porcelain --ignored") == '?? new.txt\n!! "-a [b]*.bin"'
    assert events(work.session, "notice")[0]["text"] == IGNORED.format(r"/-a\ \[b\]\*.bin")
    work.say()
    assert "over its limit" in work.turn.news[0]
    work.finish(WRITE.format(1, "a.log"))
    assert look() == 1

    # With no turn at work, a process in the background is stopped.
    work.run(WRITE.format(20, "a.log") + "; (setsid sleep 600 &) >/dev/null 2>&1")
    assert "sleep 600" in work.run("ps -eo args")
    assert look() == 2
    assert "held 46 MB" in events(work.session, "notice")[-1]["text"]
    assert "sleep 600" not in work.run("ps -eo args")

    work.run("rm -- a.log *.bin")
    assert look() == 2
    work.run(WRITE.format(21, "a.log"))
    assert look() == 3


@pytest.mark.django_db(transaction=True)
def test_a_stop_that_cannot_be_committed_is_recorded_afterwards(start, look, monkeypatch):
    work, connection = start(prestart=False), connections["default"]
    commit = connection.commit
    work.run(WRITE.format(25, "a.bin"))

    def refuse_once():
        monkeypatch.setattr(connection, "commit", commit)
        raise OperationalError("database or disk is full")

    monkeypatch.setattr(connection, "commit", refuse_once)

    assert look() == 1
    assert "over its limit of 20 MB" in work.turn.error


def test_large_files_are_left_out_although_the_watchdogs_stop_hits_the_restart(
    start, look, monkeypatch
):
    work = start(prestart=False)
    work.run(WRITE.format(25, "a.bin"))

    def start_and_be_stopped(sandbox):
        monkeypatch.setattr(disk_stops, "start_sandbox", start_sandbox)
        start_sandbox(sandbox)
        provider_named("local").stop(sandbox.provider_id)

    monkeypatch.setattr(disk_stops, "start_sandbox", start_and_be_stopped)

    assert look() == 1
    assert work.run("git status --porcelain --ignored") == "!! a.bin"


def test_a_disk_that_fills_just_before_the_stop_is_named_in_other_errors(start, look, monkeypatch):
    work, other = start(prestart=False), start(prestart=False)
    work.run(WRITE.format(25, "a.bin"))
    local = provider_named("local")
    stop, file_system = local.stop, local.file_system_of(work.sandbox.provider_id)

    def fill_and_stop(provider, provider_id):
        monkeypatch.setattr(type(file_system), "free", lambda file_system: 0)
        stop(provider_id)

    monkeypatch.setattr(type(local), "stop", fill_and_stop)

    assert look() == 1
    assert name_the_disk(other.task, "It ended.", since=timezone.now()) == f"{WAS_FULL} It ended."


def test_within_the_reserve_no_sandbox_is_made_and_no_snapshot_stored(start, settings):
    work = start(prestart=False)
    settings.FOUNDRY_DISK_RESERVE_MB = 2**40

    work.finish("echo four >>app.py")

    assert "disk is nearly full" in work.task.sandboxes.get().save_error
    assert start(prestart=False).turn.error.startswith("The server’s disk is nearly full: ")


def test_the_watchdog_asks_for_no_next_look_while_no_sandbox_runs(db, django_assert_num_queries):
    with django_assert_num_queries(1):
        assert DiskWatch(report_stop).look() is None


@pytest.mark.parametrize(("minutes_ago", "cause"), [(0, f"{WAS_FULL} "), (5, "")])
def test_errors_name_a_disk_that_was_full_meanwhile(task, session, minutes_ago, cause):
    get_or_create_sandbox(task)
    Sandbox.objects.update(disk_full_at=timezone.now() - timedelta(minutes=minutes_ago))

    turn = play(session, outcome="failed", error="Codex stopped unexpectedly.")
    operation = finish(sleep_task(fresh(task), by=task.owner), "Git failed.")

    assert turn.error == f"{cause}Codex stopped unexpectedly."
    assert operation.error == f"{cause}Git failed."
