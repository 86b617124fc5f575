from datetime import timedelta
from uuid import uuid4

import pytest
from django.core.exceptions import ValidationError
from django.db import IntegrityError, connection, transaction
from django.utils import timezone

from foundry.core.jobs import JobFailed, RetryLater, enqueue, job, queue, registry, wait
from foundry.core.jobs.errors import Misuse
from foundry.core.jobs.lease_grace import LeaseGrace
from foundry.core.jobs.pruning import prune_jobs
from foundry.core.jobs.running import MOST_CRASHES, execute
from foundry.core.models import Job
from tests.support.jobs import drain

pytestmark = pytest.mark.django_db


@pytest.fixture(autouse=True)
def seen():
    """What `note` jobs have seen. Jobs that a test defines are forgotten after it."""
    definitions = registry.definitions()
    before, notes = dict(definitions), []
    definitions.clear()
    job("note")(lambda run, *, text: notes.append(text))
    yield notes
    definitions.clear()
    definitions.update(before)


def fresh(queued):
    return Job.objects.get(pk=queued.pk)


def raising(error):
    def fail(*args, **payload):
        raise error

    return fail


def expire(queued):
    Job.objects.filter(pk=queued.pk).update(due_at=timezone.now())


def test_jobs_of_one_key_run_in_order(seen):
    for number in range(5):
        enqueue("note", key="a", text=number)
    assert len(queue.ready()) == 1
    drain()
    assert seen == [0, 1, 2, 3, 4]


def test_a_long_line_takes_turns_with_other_keys(seen):
    for key in "aaab":
        enqueue("note", key=key, text=key)
    drain()
    assert seen == list("abaa")


def test_a_rolled_back_job_never_runs():
    with transaction.atomic():
        enqueue("note", key="a", text="no")
        transaction.set_rollback(True)
    assert drain() == []


def test_the_database_refuses_two_running_jobs_on_one_key():
    enqueue("note", key="a", text=1)
    second = Job.objects.filter(pk=enqueue("note", key="a", text=2).pk)
    for fields in ({"status": "running"}, {"status": "running", "place": "front"}):
        with pytest.raises(IntegrityError), transaction.atomic():
            second.update(**fields)


def test_a_delayed_job_does_not_block_its_key(seen):
    later = enqueue("note", key="a", delay=timedelta(hours=1), text="later")
    enqueue("note", key="a", text="now")
    drain()
    assert seen == ["now"]
    expire(later)
    drain()
    assert seen == ["now", "later"]


def test_a_retry_resumes_after_the_last_finished_step_and_keeps_the_order(seen):
    @job("flaky")
    def flaky(run):
        first = run.step("one", lambda: seen.append("one") or (1, 2))
        run.step("two", raising(OSError("lost")) if run.attempt < 3 else lambda: None)
        return {"first": first, "attempt": run.attempt}

    queued = enqueue("flaky", key="a")
    enqueue("note", key="a", text="next")
    drain()
    assert seen == ["one"]
    assert [step.get("error") for step in fresh(queued).steps] == [None, "OSError: lost"]
    drain(ahead=10)
    assert seen == ["one", "next"]
    assert (fresh(queued).result, fresh(queued).error) == ({"first": [1, 2], "attempt": 3}, "")
    assert all(step["seconds"] >= 0 for step in fresh(queued).steps)


def test_a_write_happens_once_although_its_worker_dies_just_after_it(seen, monkeypatch):
    job("telling")(lambda run: run.write("tell", lambda: enqueue("note", key="b", text="told").pk))
    queued, save_held = enqueue("telling", key="a"), queue.save_claimed

    def die_after_the_commit(held, **fields):
        if len(connection.atomic_blocks) == 1 and Job.objects.filter(key="b").exists():
            raise SystemExit
        save_held(held, **fields)

    with monkeypatch.context() as patch:
        patch.setattr(queue, "save_claimed", die_after_the_commit)
        with pytest.raises(SystemExit):
            drain()
    expire(queued)
    drain()
    assert (seen, fresh(queued).status) == (["told"], "done")


def test_retries_back_off_then_give_up_and_free_the_key(seen):
    told = []
    job("broken", attempts=4, on_give_up=lambda error, n: told.append((error, n)))(
        raising(OSError("https://me:token@example.com/a is down\x00"))
    )
    queued = enqueue("broken", key="a", n=7)
    enqueue("note", key="a", text="next")
    pauses = []
    for _ in range(3):
        began = timezone.now()
        drain()
        pauses.append(2 ** (int((fresh(queued).due_at - began).total_seconds()).bit_length() - 1))
        expire(queued)
    drain()
    assert pauses == [1, 2, 4]
    assert told == [("OSError: https://example.com/a is down\ufffd", 7)]
    assert (fresh(queued).status, seen) == ("failed", ["next"])


@pytest.mark.parametrize(
    "error", [JobFailed("No such branch."), ValidationError("No such branch.")]
)
def test_a_refusal_gives_up_at_once(error):
    job("refused")(raising(error))
    queued = enqueue("refused", key="a")
    assert len(drain(ahead=600)) == 1
    assert (fresh(queued).status, fresh(queued).error) == ("failed", "No such branch.")


def test_a_faulty_give_up_handler_is_rolled_back_and_frees_the_key(seen):
    def report(error):
        enqueue("note", key="b", text="half done")
        raise KeyError

    job("refused", on_give_up=report)(raising(JobFailed("No.")))
    enqueue("refused", key="a")
    enqueue("note", key="a", text="next")
    drain()
    assert seen == ["next"]


def test_retry_later_uses_no_attempt_and_keeps_the_order(seen):
    @job("patient", attempts=1)
    def patient(run):
        seen.append(run.attempt)
        if len(seen) < 3:
            raise RetryLater(30)

    enqueue("patient", key="a")
    enqueue("note", key="a", text="next")
    drain()
    assert seen == [1]
    drain(ahead=30)
    assert seen == [1, 1, 1, "next"]


def lose_workers(queued, times):
    for _ in range(times):
        assert queue.claim(fresh(queued), "doomed")
        assert drain() == []
        expire(queued)
        queue.requeue_expired(timezone.now())


def test_losing_its_worker_costs_a_job_no_attempt():
    job("unlucky", attempts=1)(lambda run: run.attempt)
    queued = enqueue("unlucky", key="a")
    lose_workers(queued, MOST_CRASHES - 1)
    drain()
    assert (fresh(queued).status, fresh(queued).result) == ("done", 1)


def test_a_job_that_kills_every_worker_is_reported(seen):
    job("deadly", on_give_up=seen.append)(lambda run: None)
    lose_workers(enqueue("deadly", key="a"), MOST_CRASHES)
    drain()
    assert seen == ["The worker stopped in the middle of this job 20 times."]


def test_after_a_sleep_holders_get_half_a_lease_to_renew():
    start = timezone.now()
    vigil = LeaseGrace(timedelta(seconds=20), start)
    cutoffs = [vigil.expiry_cutoff(start + timedelta(seconds=now)) for now in (1, 2, 900, 909, 910)]
    assert [(cutoff - start).seconds for cutoff in cutoffs] == [1, 2, 2, 2, 910]


def test_only_one_of_two_workers_claims_a_job():
    queued = enqueue("note", key="a", text=1)
    copies = [fresh(queued), fresh(queued)]
    assert [queue.claim(copy, "worker") for copy in copies] == [True, False]


def test_a_worker_that_lost_its_lease_starts_no_step(seen):
    job("stepping")(lambda run: run.step("one", lambda: seen.append(run.job.worker)))
    stale = enqueue("stepping", key="a")
    queue.claim(stale, "stale")
    expire(stale)
    queue.requeue_expired(timezone.now())
    successor = fresh(stale)
    queue.claim(successor, "successor")
    execute(stale)
    assert (seen, fresh(stale).status) == ([], "running")
    execute(successor)
    assert (seen, fresh(stale).status) == (["successor"], "done")


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda run: run.step("a", lambda: run.step("b", list)), "'b' is inside 'a'"),
        (lambda run: [run.step("a", list), run.step("a", list)], "are named 'a'"),
        (lambda run: [run.step(str(n), list) for n in range(101)], "more than 100 steps"),
        (lambda run: run.step("a", object), "result of step 'a' must be JSON"),
        (lambda run: "x" * 300_000, "over 256 KB"),
        (lambda run: wait(run.job, 1), "never waits for another job"),
    ],
)
def test_a_mistake_in_a_job_is_named_and_not_retried(function, error):
    job("mistaken")(function)
    queued = enqueue("mistaken", key="a")
    drain()
    assert fresh(queued).status == "failed"
    assert error in fresh(queued).error


@pytest.mark.parametrize(
    ("name", "key", "payload", "error"),
    [
        ("nope", "a", {}, "No job is named nope"),
        ("note", "", {"text": 1}, "key must have"),
        ("note", "a", {"txet": 1}, "does not fit note"),
        ("note", "a", {"text": float("nan")}, "must be JSON"),
        ("note", "a", {"text": "é" * 140_000}, "over 256 KB"),
    ],
    ids=["name", "key", "field", "value", "size"],
)
def test_a_bad_job_is_refused_when_enqueued(name, key, payload, error):
    with pytest.raises(Misuse, match=error):
        enqueue(name, key=key, **payload)


def test_payloads_are_made_storable(seen):
    id = uuid4()
    enqueue("note", key="a", text=[id, "a\x00\ud800"])
    drain()
    assert seen == [[str(id), "a\ufffd\ufffd"]]


def test_an_older_payload_runs_and_a_newer_one_waits_for_a_newer_worker():
    job("versioned", version=2)(lambda run: run.version)
    older, newer = enqueue("versioned", key="a"), enqueue("versioned", key="b")
    Job.objects.filter(pk=older.pk).update(version=1)
    Job.objects.filter(pk=newer.pk).update(version=3)
    drain()
    assert fresh(older).result == 1
    assert fresh(newer).status == "queued"
    assert "does not know version 3" in fresh(newer).error


@pytest.mark.parametrize("function", [lambda run: None, raising(JobFailed("No."))])
def test_a_recurring_job_always_has_one_next_run(function):
    job("hourly", every=timedelta(hours=1))(function)
    for expected_runs in (1, 0):
        queue.schedule_recurring()
        queue.schedule_recurring()
        assert len(drain()) == expected_runs
    expire(Job.objects.get(status="queued"))
    assert len(drain()) == 1
    assert Job.objects.get(status="queued").due_at > timezone.now() + timedelta(minutes=59)


def test_wait_is_refused_in_a_transaction():
    with pytest.raises(Misuse, match="before its transaction commits"):
        wait(enqueue("note", key="a", text=1), 1)


@pytest.mark.django_db(transaction=True)
def test_wait_gives_the_result_the_failure_or_a_timeout():
    job("answer")(lambda run: 42)
    job("refused")(raising(JobFailed("No.")))
    answer, refused = enqueue("answer", key="a"), enqueue("refused", key="a")
    with pytest.raises(TimeoutError, match="still queued"):
        wait(answer, 0)
    drain()
    assert wait(answer, 0) == 42
    with pytest.raises(JobFailed, match="No"):
        wait(refused, 0)


def test_only_old_finished_jobs_are_pruned():
    old, recent = enqueue("note", key="a", text=1), enqueue("note", key="a", text=2)
    drain()
    waiting = enqueue("note", key="a", text=3)
    long_ago = timezone.now() - timedelta(days=15)
    Job.objects.update(created_at=long_ago)
    Job.objects.filter(pk=old.pk).update(finished_at=long_ago)
    assert prune_jobs(None) == 1
    assert set(Job.objects.all()) == {recent, waiting}


def database_work():
    """What one job costs from enqueue to finish: SQLite instructions, or PostgreSQL rows read."""

    def dispatch():
        enqueue("note", key="free", text=1)
        enqueue("note", key="free", text=2)
        queue.anything_due()
        assert len(drain()) == 2

    if connection.vendor == "sqlite":
        ticks = []
        connection.connection.set_progress_handler(lambda: ticks.append(1), 1)
        dispatch()
        connection.connection.set_progress_handler(None, 1)
        return len(ticks)
    read = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables WHERE relname = %s"
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE core_job")
        (before,) = cursor.execute(read, ["core_job"]).fetchone()
        dispatch()
        return cursor.execute(read, ["core_job"]).fetchone()[0] - before


def test_dispatch_costs_the_same_with_a_long_line_and_a_long_history():
    queue.claim(enqueue("note", key="busy", text=0), "worker")
    few = database_work()
    now = timezone.now()
    Job.objects.bulk_create(
        Job(name="note", key=key, place=place, status=status, lane="quick", due_at=now)
        for key, place, status in [("busy", "behind", "queued"), ("free", "gone", "done")]
        for _ in range(3000)
    )
    assert database_work() < 2 * few
