"""Any order of enqueuing, claiming, finishing, failing and dying, against a model of the queue."""

from collections import defaultdict
from datetime import timedelta
from itertools import count

import pytest
from django.db import transaction
from django.utils import timezone
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from foundry.core.errors import Conflict
from foundry.core.jobs import JobFailed, RetryLater, admin, enqueue, job, queue, registry
from foundry.core.jobs.running import execute
from foundry.core.models import Job
from tests.support.jobs import drain

QUICK = settings(
    derandomize=True, max_examples=30, stateful_step_count=30, deadline=None, database=None
)
KEYS = st.sampled_from("ab")
ATTEMPTS = 2
FATES = {"done": None, "refused": JobFailed("No."), "error": OSError(), "later": RetryLater(60)}


class Queue(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        Job.objects.all().delete()
        registry.definitions().clear()
        job("work", attempts=ATTEMPTS, on_give_up=self.gave_up)(self.work)
        self.numbers, self.fate = count(), None
        self.lines = defaultdict(list)  # each key's unfinished jobs, in the order of their running
        self.delayed = []
        self.sightings = []  # what workers have read, and may try to claim however late
        self.claims = []  # what workers believe that they hold
        self.holders = {}  # the claim that does hold each job
        self.errors, self.endings = defaultdict(int), {}
        self.stepped, self.reported = [], []

    def work(self, run, *, number):
        run.step("effect", lambda: self.stepped.append(number))
        if self.fate:
            raise self.fate

    def gave_up(self, error, *, number):
        self.reported.append(number)

    def join(self, queued):
        # A delayed job keeps its id, and so its place among those that wait behind the front.
        line = self.lines[queued.key]
        line[:] = line[:1] + sorted([*line[1:], queued.pk])

    def end(self, ended, status):
        self.lines[ended.key].remove(ended.pk)
        self.endings[ended.pk] = status

    @initialize(keys=st.lists(KEYS, min_size=3, max_size=6))
    def begin_at_work(self, keys):
        for key in keys:
            self.add(key, delayed=False)
        self.look(at_once=True)

    @rule(key=KEYS, delayed=st.booleans())
    def add(self, key, delayed):
        delay = timedelta(minutes=1) if delayed else None
        queued = enqueue("work", key=key, delay=delay, number=next(self.numbers))
        (self.delayed.append if delayed else self.join)(queued)

    @rule(key=KEYS)
    def add_and_roll_back(self, key):
        with transaction.atomic():
            enqueue("work", key=key, number=-1)
            transaction.set_rollback(True)

    @rule()
    def time_passes(self):
        for queued in Job.objects.filter(status="queued").order_by("pk"):
            Job.objects.filter(pk=queued.pk).update(due_at=timezone.now())
        queue.admit_due()
        while self.delayed:
            self.join(self.delayed.pop(0))

    @rule(at_once=st.booleans())
    def look(self, at_once):
        """Two workers read the same, and one of them may be slow to act on it."""
        self.sightings += queue.ready()
        for seen in queue.ready() if at_once else []:
            self.try_claim(seen)

    @precondition(lambda self: self.sightings)
    @rule(data=st.data())
    def claim(self, data):
        self.try_claim(pick(data, self.sightings))

    def try_claim(self, seen):
        if queue.claim(seen, f"worker {next(self.numbers)}"):
            assert seen.pk == self.lines[seen.key][0], "out of order"
            assert seen.pk not in self.holders, "claimed twice"
            self.holders[seen.pk] = seen
            self.claims.append(seen)

    @precondition(lambda self: self.holders)
    @rule(data=st.data(), how=st.sampled_from(["lapses", "crashes", "stops"]), soon=st.booleans())
    def lose(self, data, how, soon):
        """The worker does not learn of it, and may yet go on."""
        lost = self.holders.pop(data.draw(st.sampled_from(sorted(self.holders))))
        if how == "lapses":
            Job.objects.filter(pk=lost.pk).update(due_at=timezone.now())
            queue.requeue_expired(timezone.now())
        else:
            queue.requeue_jobs_of([lost.worker], crashed=how == "crashes")
        self.look(at_once=soon)

    @precondition(lambda self: self.claims)
    @rule(data=st.data(), fate=st.sampled_from(list(FATES)))
    def run(self, data, fate):
        claimed, self.fate = pick(data, self.claims), FATES[fate]
        before = list(Job.objects.order_by("pk").values()), list(self.stepped)
        queue.renew(claimed)
        execute(claimed)
        if self.holders.get(claimed.pk) is not claimed:
            assert (list(Job.objects.order_by("pk").values()), self.stepped) == before, "not fenced"
            return
        del self.holders[claimed.pk]
        self.errors[claimed.pk] += fate == "error"
        if fate == "done":
            self.end(claimed, "done")
        elif fate == "refused" or self.errors[claimed.pk] == ATTEMPTS:
            self.end(claimed, "failed")

    @precondition(lambda self: self.sightings)
    @rule(data=st.data())
    def cancel(self, data):
        seen, reported = pick(data, self.sightings), list(self.reported)
        try:
            admin.cancel(seen, "Cancelled.")
        except Conflict:
            self.reported = reported  # as the handler's writes are rolled back
            return
        assert seen.pk not in self.holders, "taken from its worker"
        self.end(seen, "failed")

    @invariant()
    def the_table_agrees(self):
        rows = Job.objects.values_list("pk", "place", "status", "attempt")
        wanted = {queued.pk: ("later", "queued") for queued in self.delayed}
        wanted |= {pk: ("gone", status) for pk, status in self.endings.items()}
        for front, *behind in filter(None, self.lines.values()):
            wanted[front] = ("front", "running" if front in self.holders else "queued")
            wanted |= dict.fromkeys(behind, ("behind", "queued"))
        assert {pk: (place, status) for pk, place, status, _ in rows} == wanted
        assert all(attempt <= self.errors[pk] + 1 for pk, _, _, attempt in rows)

    def teardown(self):
        """Nothing is lost: left in peace, every job ends, and each effect has happened once."""
        self.fate = None
        queue.requeue_expired(timezone.now() + queue.LEASE)
        drain(ahead=600)
        numbers = defaultdict(list)
        for status, payload in Job.objects.values_list("status", "payload"):
            numbers[status].append(payload["number"])
        assert numbers.keys() <= {"done", "failed"}
        assert sorted(self.reported) == sorted(numbers["failed"])
        assert len(self.stepped) == len(set(self.stepped))
        assert set(numbers["done"]) <= set(self.stepped)


def pick(data, items):
    return items.pop(data.draw(st.integers(0, len(items) - 1)))


@pytest.mark.django_db
def test_the_queue_keeps_order_runs_one_at_a_time_loses_nothing_and_fences():
    definitions = registry.definitions()
    before = dict(definitions)
    try:
        run_state_machine_as_test(Queue, settings=QUICK)
    finally:
        definitions.clear()
        definitions.update(before)
