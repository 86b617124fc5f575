"""Retrying, hastening and cancelling jobs by hand."""

from datetime import timedelta

import pytest

from foundry.core import presence
from foundry.core.errors import Conflict
from foundry.core.jobs import JobFailed, RetryLater, admin, enqueue, inspector_feed, job, queue
from foundry.core.jobs.running import execute
from foundry.core.models import Job
from tests.core.test_jobs import expire, fresh, raising, seen  # noqa: F401
from tests.support.jobs import drain

pytestmark = pytest.mark.django_db

HOUR = timedelta(hours=1)


@pytest.fixture
def log(request):
    """What ran, and what was given up."""
    notes = request.getfixturevalue("seen")
    job("told", on_give_up=lambda error, *, text: notes.append(f"{text}: {error}"))(
        lambda run, *, text: notes.append(text)
    )
    return notes


@pytest.mark.parametrize("cancelled", "abc")
def test_a_cancelled_job_gives_up_and_the_others_keep_their_order(log, cancelled):
    jobs = {text: enqueue("told", key="k", text=text) for text in "abc"}
    admin.cancel(jobs.pop(cancelled), "No.")
    assert len(queue.ready()) == 1
    drain()
    assert log == [f"{cancelled}: No.", *jobs]


def test_a_cancelled_delayed_job_never_runs(log):
    admin.cancel(enqueue("told", key="k", text="a", delay=HOUR), "No.")
    drain(ahead=7200)
    assert log == ["a: No."]


def test_a_worker_that_read_a_job_before_it_was_cancelled_cannot_claim_it(log):
    queued = enqueue("told", key="k", text="a")
    (read,) = queue.ready()
    admin.cancel(queued, "No.")
    assert not queue.claim(read, "late")


def test_cancelling_a_job_that_was_claimed_meanwhile_undoes_its_handler():
    job("tidy", on_give_up=lambda error: enqueue("note", key="other", text=error))(lambda run: None)
    stale = enqueue("tidy", key="k")
    queue.claim(fresh(stale), "worker")
    with pytest.raises(Conflict, match="moved on"):
        admin.cancel(stale, "No.")
    assert Job.objects.get().status == "running"


@pytest.mark.parametrize("goes_on", ["step", RetryLater(60), OSError("Broken")])
def test_a_running_job_keeps_its_key_until_its_worker_stops(log, goes_on):
    @job("long", on_give_up=log.append)
    def long(run):
        admin.cancel(fresh(run.job), "No.")
        log.append(f"{len(queue.ready())} ready")
        if goes_on != "step":
            raise goes_on
        run.step("more", lambda: log.append("more"))

    enqueue("long", key="k")
    enqueue("note", key="k", text="next")
    drain()
    assert log == ["0 ready", "No.", "next"]


def test_a_cancelled_job_whose_worker_died_does_not_run_again(log):
    queue.claim(dead := enqueue("told", key="k", text="a"), "dead")
    admin.cancel(fresh(dead), "No.")
    expire(dead)
    drain()
    assert log == ["a: No."]


def test_a_retry_joins_the_back_and_resumes_after_the_finished_steps(log):
    @job("flaky")
    def flaky(run):
        run.step("one", lambda: log.append("one"))
        run.step("two", lambda: log.append("two") if "mended" in log else raising(JobFailed())())

    failed = enqueue("flaky", key="k")
    drain()
    enqueue("note", key="k", text="mended")
    admin.retry(stale := fresh(failed))
    for again in (stale, fresh(failed)):
        with pytest.raises(Conflict):
            admin.retry(again)
    drain()
    assert log == ["one", "mended", "two"]


def test_a_timed_step_is_in_the_history_and_no_retry_skips_it(log):
    @job("twice", attempts=2)
    def twice(run):
        run.timed("look", lambda: log.append(run.attempt))
        raise OSError

    queued = enqueue("twice", key="k")
    drain(ahead=60)
    assert log == [1, 2]
    assert [(step["name"], step["attempt"]) for step in fresh(queued).steps] == [("look", 2)]


def test_a_recurring_job_has_one_next_run_whatever_is_done_to_it():
    job("tick", every=HOUR)(raising(JobFailed("Broken")))
    pending = Job.objects.filter(finished_at=None)
    queue.schedule_recurring()
    admin.cancel(first := pending.get(), "No.")
    with pytest.raises(Conflict, match="always has a next run"):
        admin.cancel(pending.get(), "No.")
    assert admin.retry(first) == pending.get()
    assert len(drain()) == 1
    admin.run_now(pending.get())
    assert len(drain()) == 1
    assert pending.get().place == "later"


def test_hastening_ends_a_back_off_but_passes_nobody():
    job("waits")(raising(RetryLater(600)))
    front, behind = enqueue("waits", key="k"), enqueue("note", key="k", text=1)
    drain()
    with pytest.raises(Conflict, match="ahead of it"):
        admin.run_now(behind)
    admin.run_now(fresh(front))
    assert queue.ready() == [front]


@pytest.mark.parametrize("steer", [admin.retry, admin.run_now, lambda j: admin.cancel(j, "x")])
def test_a_job_that_is_done_is_left_alone(steer):
    done = enqueue("note", key="k", text=1)
    drain()
    with pytest.raises(Conflict):
        steer(fresh(done))


def test_changes_are_published_only_while_somebody_watches(frames_to, valkey, monkeypatch):
    def published():
        inspector_feed._is_watched.cache_clear()
        with frames_to(inspector_feed.GROUP) as frames:
            queue.claim(queued := enqueue("note", key="k", text=1), "worker")
            execute(queued)
        return [frame["key"] for frame in frames]

    monkeypatch.setattr(inspector_feed, "LAG_SECONDS", 10**9)
    valkey.flushall()
    assert published() == []
    assert inspector_feed._is_watched.cache_info().misses == 1
    presence.beat(inspector_feed.WATCHER)
    assert published() == ["k"] * 3
    valkey.flushall()
