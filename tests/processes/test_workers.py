"""The queue under real `foundry worker` processes."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import psutil
import pytest
from django.db import connection, transaction
from django.utils import timezone

from foundry.core.jobs import JobFailed, admin, enqueue, hints, wait
from foundry.core.models import Job
from sandboxes.providers.local.processes import is_live
from tests.processes import sample_jobs
from tests.support.waiting import until

pytestmark = pytest.mark.django_db(transaction=True)

# Longer than any test waits, so that a job which resumes did not do so by its lease.
ENDLESS = 3600


@pytest.fixture
def start_worker(valkey, tmp_path):
    started, database = [], os.environ["DATABASE_URL"]
    if database:
        database = f"{database.rpartition('/')[0]}/{connection.settings_dict['NAME']}"

    def start(lease=ENDLESS, time_limit=ENDLESS, **settings):
        limits = {"LEASE": lease, "TIME_LIMIT": time_limit} | settings
        with (tmp_path / "log").open("a") as log:
            process = subprocess.Popen(
                [sys.executable, "-P", sample_jobs.__file__],
                env=os.environ
                | {name: str(value) for name, value in limits.items()}
                | {"DJANGO_SETTINGS_MODULE": "foundry.settings", "DATABASE_URL": database},
                stderr=log,
                start_new_session=True,
            )
        started.append(process)
        return process

    valkey.flushall()
    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    print((tmp_path / "log").read_text())


def lines(path):
    return Path(path).read_text().splitlines() if Path(path).exists() else []


class Held:
    """A job that stays in its second step until it is let go."""

    def __init__(self, folder, key, name="sample.hold"):
        self.path = folder / key
        self.job = enqueue(name, key=key, path=str(self.path))

    def entered(self, times=1):
        """The worker and the subprocess of the step's latest run."""
        until(lambda: len(lines(self.path)) >= times, f"run {times} of {self.job}")
        return [psutil.Process(int(pid)) for pid in lines(self.path)[-1].split()]

    def finish(self):
        Path(f"{self.path}.open").touch()
        return wait(self.job, 60)


def note(folder, key, text="", **options):
    return enqueue("sample.note", key=key, path=str(folder / key), text=text, **options)


def test_each_key_keeps_commit_order_under_two_pools_and_racing_writers(start_worker, tmp_path):
    start_worker(), start_worker()
    committed = {key: [] for key in "abc"}

    def write(writer):
        for number in range(10):
            for key, texts in committed.items():
                with transaction.atomic():
                    note(tmp_path, key, f"{writer}.{number}")
                    texts.append(f"{writer}.{number}")
        connection.close()

    wait(note(tmp_path, "started"), 60)
    with ThreadPoolExecutor() as writers:
        list(writers.map(write, range(4)))
    ours = Job.objects.filter(name="sample.note")
    until(lambda: not ours.exclude(status="done").exists(), "every job")
    assert {key: lines(tmp_path / key) for key in committed} == committed
    assert len(set(ours.values_list("result", flat=True))) > 1


def test_slow_jobs_run_three_at_a_time_and_leave_room_for_quick_ones(start_worker, tmp_path):
    slow = [Held(tmp_path, f"slow{number}", "sample.hold_slowly") for number in range(6)]
    start_worker(FOUNDRY_WAITING_JOBS=0)
    until(lambda: sum(bool(lines(held.path)) for held in slow) == 3, "three slow jobs")
    for quick in [Held(tmp_path, "quick1"), Held(tmp_path, "quick2")]:
        quick.entered()
    assert Job.objects.filter(lane="slow", status="running").count() == 3
    for held in slow:
        held.finish()


@pytest.mark.sqlite_is_enough
def test_slow_jobs_that_wait_give_up_their_slots_up_to_a_limit(start_worker, tmp_path):
    slow = [Held(tmp_path, f"slow{number}", "sample.hold_slowly") for number in range(4)]
    start_worker(lease=10, FOUNDRY_SLOW_JOBS=1, FOUNDRY_QUICK_JOBS=1, FOUNDRY_WAITING_JOBS=2)
    slow[2].entered()
    # By its first renewal, the third has waited for long enough to have given up its slot too.
    third = Job.objects.filter(pk=slow[2].job.pk)
    until(third.filter(due_at__gt=third.get().due_at).exists, "a renewal")
    wait(note(tmp_path, "quick"), 60)
    assert not lines(slow[3].path)
    slow[0].finish()
    slow[3].entered()


@pytest.mark.sqlite_is_enough
def test_workers_are_forked_for_jobs_and_all_but_one_exit_afterwards(start_worker, tmp_path):
    jobs = [Held(tmp_path, key) for key in "abc"]
    pool = psutil.Process(start_worker(HURRY=1).pid)
    assert len({held.entered()[0] for held in jobs}) == 3
    for held in jobs:
        held.finish()
    until(lambda: len(pool.children()) == 1, "one spare worker")
    (spare,) = pool.children()
    assert wait(note(tmp_path, "d"), 60) == spare.pid
    assert (tmp_path / "log").read_text() == ""


@pytest.mark.sqlite_is_enough
def test_a_worker_goes_on_with_the_next_job_of_its_key(start_worker, tmp_path):
    start_worker()
    wait(note(tmp_path, "started"), 60)
    until(lambda: not Job.objects.filter(place="front").exists(), "the recurring jobs")
    held = Held(tmp_path, "a")
    following = enqueue("sample.note", key="a", path=str(tmp_path / "following"), text="")
    held.entered()
    assert held.finish() == wait(following, 60)


def test_a_lost_hint_is_swept_up(start_worker, tmp_path, monkeypatch):
    start_worker(lease=3)
    wait(note(tmp_path, "a"), 60)
    monkeypatch.setattr(hints, "send", lambda: None)
    wait(note(tmp_path, "a"), 60)


@pytest.mark.sqlite_is_enough
def test_a_sleeping_pool_wakes_when_a_delayed_job_is_due(start_worker, tmp_path):
    start_worker(LONGEST_SLEEP=ENDLESS)
    wait(note(tmp_path, "a"), 60)
    # The next thing to wake it would be a recurring job, so remove those.
    recurring = Job.objects.filter(key__startswith="every:", finished_at=None)
    until(lambda: not recurring.exclude(place="later").exists(), "the recurring jobs")
    recurring.delete()
    # The first may be found by a sweep that was set before that.
    for _ in range(2):
        delayed = note(tmp_path, "a", delay=timedelta(seconds=0.5))
        wait(delayed, 60)
        assert delayed.started_at >= delayed.created_at + timedelta(seconds=0.49)


def test_a_job_resumes_when_its_worker_is_killed_in_mid_step(start_worker, tmp_path):
    held, bystander = Held(tmp_path, "a"), Held(tmp_path, "b")
    behind = enqueue("sample.note", key="a", path=f"{held.path}.after", text="next")
    start_worker()
    bystander.entered()
    held.entered()[0].kill()
    successor = held.entered(times=2)[0]
    assert held.finish() == successor.pid
    wait(behind, 60)
    assert lines(f"{held.path}.before") == ["once"]
    assert lines(f"{held.path}.after") == [str(successor.pid), "next"]
    bystander.finish()
    assert (held.job.attempt, held.job.crashes, bystander.job.claims) == (1, 1, 1)


@pytest.mark.sqlite_is_enough
def test_work_goes_on_after_the_idle_workers_are_killed(start_worker, tmp_path):
    held = Held(tmp_path, "a")
    pool = psutil.Process(start_worker().pid)
    busy, _ = held.entered()
    for process in until(lambda: set(pool.children()) - {busy}, "a spare worker"):
        with suppress(psutil.NoSuchProcess):
            process.kill()
    wait(note(tmp_path, "b"), 60)
    held.finish()


def freeze(held, *processes):
    # Frozen in the middle of a renewal, one of them would hold the database too.
    with transaction.atomic():
        Job.objects.select_for_update().get(pk=held.job.pk)
        for process in processes:
            process.suspend()
        until(lambda: {process.status() for process in processes} == {psutil.STATUS_STOPPED})


def test_a_frozen_worker_is_replaced_by_its_pool(start_worker, tmp_path):
    held = Held(tmp_path, "a", "sample.hold_once")
    start_worker(lease=3)
    frozen, _ = held.entered()
    frozen.suspend()
    held.entered(times=2)
    until(lambda: not frozen.is_running(), "its end")
    assert held.finish() != frozen.pid


@pytest.mark.sqlite_is_enough
def test_a_frozen_spare_worker_is_replaced_by_its_pool(start_worker, tmp_path):
    pool = psutil.Process(start_worker(lease=2, HURRY=1).pid)
    wait(note(tmp_path, "a"), 60)
    until(lambda: not Job.objects.filter(place="front").exists(), "the recurring jobs")
    until(lambda: len(pool.children()) == 1, "one spare worker")
    (frozen,) = pool.children()
    frozen.suspend()
    assert wait(note(tmp_path, "a"), 60) != frozen.pid


def test_a_sleep_past_the_lease_takes_no_job_from_its_worker(start_worker, tmp_path):
    held = Held(tmp_path, "a")
    pool = psutil.Process(start_worker(lease=6).pid)
    busy, _ = held.entered()
    freeze(held, pool, busy)
    ours = Job.objects.filter(pk=held.job.pk)
    until(lambda: ours.get().due_at < timezone.now(), "the lease to run out")
    overdue = Job.objects.filter(pk=note(tmp_path, "b", delay=timedelta(microseconds=1)).pk)
    pool.resume()
    until(overdue.exclude(place="later").exists, "a sweep")
    busy.resume()
    assert (held.finish(), held.job.claims) == (busy.pid, 1)


@pytest.mark.sqlite_is_enough
def test_the_forks_of_a_killed_pool_end_too(start_worker, tmp_path):
    pool = start_worker()
    wait(note(tmp_path, "a"), 60)
    forks = psutil.Process(pool.pid).children()
    pool.kill()
    assert forks
    until(lambda: not any(map(is_live, forks)), "the forks to end")


def test_a_frozen_pool_loses_its_job_and_is_fenced_when_it_thaws(start_worker, tmp_path):
    held = Held(tmp_path, "a")
    pool = psutil.Process(start_worker(lease=4).pid)
    frozen, _ = held.entered()
    for _ in range(6):
        lease = Job.objects.get(pk=held.job.pk).due_at
        until(Job.objects.filter(pk=held.job.pk, due_at__gt=lease).exists, "a renewal")
    assert len(lines(held.path)) == 1

    freeze(held, pool, *pool.children())
    start_worker(lease=4)
    successor, _ = held.entered(times=2)
    assert held.finish() == successor.pid
    frozen.resume()
    until(lambda: "taken over" in (tmp_path / "log").read_text(), "the fence")
    assert lines(f"{held.path}.after") == [str(successor.pid)]
    assert wait(held.job, 0) == successor.pid


def test_a_stop_hands_jobs_back_without_using_an_attempt(start_worker, tmp_path):
    held = Held(tmp_path, "a", "sample.hold_once")
    worker = start_worker()
    _, its_subprocess = held.entered()
    worker.terminate()
    assert worker.wait(30) == 0
    assert not its_subprocess.is_running()
    assert (tmp_path / "log").read_text() == ""
    start_worker()
    held.finish()
    assert lines(f"{held.path}.before") == ["once"]


@pytest.mark.sqlite_is_enough
def test_a_job_that_runs_too_long_is_stopped(start_worker, tmp_path):
    held = Held(tmp_path, "a", "sample.hold_once")
    start_worker(time_limit=1)
    with pytest.raises(JobFailed, match="stopped after 1 seconds"):
        wait(held.job, 60)


def test_a_cancelled_job_is_cut_off_in_mid_step_and_its_key_moves_on(start_worker, tmp_path):
    start_worker(lease=10)
    held = Held(tmp_path, "a")
    behind = enqueue("sample.note", key="a", path=str(tmp_path / "behind"), text="")
    _, subprocess_of_step = held.entered()
    admin.cancel(Job.objects.get(pk=held.job.pk), "Cancelled.")
    with pytest.raises(JobFailed, match="Cancelled"):
        wait(held.job, 60)
    wait(behind, 60)
    until(lambda: not subprocess_of_step.is_running(), "the step's subprocess to end")
    assert not lines(f"{held.path}.after")
