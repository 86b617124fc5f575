"""Any runner can take over from any other, and the one that lost the turn can store nothing."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from asgiref.sync import async_to_sync
from django.db import DataError, OperationalError, connection, transaction

from foundry.core.models import Job
from tasks.turns.messages import send_message
from tasks.turns.runner import store
from tasks.turns.runner.follower import Follower
from tasks.turns.runner.group_commit import Committer
from tests.support.tasks import Agent, begin, events, fresh
from tests.support.waiting import until


def on_own_connection(function, *arguments, **options):
    try:
        return function(*arguments, **options)
    finally:
        connection.close()


def behind(first, second):
    """Call `second` while `first` has not committed yet, and return its result."""

    def waits_for_a_lock():
        if connection.vendor == "sqlite":  # which has only one writer
            return True
        with connection.cursor() as cursor:
            cursor.execute("SELECT 1 FROM pg_locks WHERE NOT granted")
            return cursor.fetchone()

    with ThreadPoolExecutor() as pool:
        with transaction.atomic():
            first()
            later = pool.submit(on_own_connection, second)
            until(lambda: later.done() or waits_for_a_lock())
        return later.result()


def test_a_turn_is_claimed_again_only_when_its_lease_has_run_out(session):
    first = begin(session)
    assert store.claim_turns() == []
    store.extend_leases([first.lease], by=timedelta(0))
    second = Agent(first.turn, *store.claim_turns())

    with pytest.raises(store.TurnLeaseLost):
        first.says("Stale")
    with pytest.raises(store.TurnLeaseLost):
        store.give_up(first.lease, "failed", "Stale")
    store.extend_leases([first.lease], by=timedelta(0))
    assert store.claim_turns() == []
    second.says("Fresh")
    assert events(session, "agent_text") == [{"text": "Fresh"}]


def test_nothing_is_stored_after_the_agents_end(session):
    agent = begin(session)
    agent.stops()
    with pytest.raises(store.TurnLeaseLost):
        agent.stops()
    assert Job.objects.filter(name="tasks.finish_turn").count() == 1


@pytest.mark.django_db(transaction=True)
def test_a_runner_that_takes_over_sees_its_predecessors_last_batch(session):
    def take_over():
        return len(store.claim_turns()), events(session, "agent_text")

    agent = begin(session)
    store.extend_leases([agent.lease], by=timedelta(0))
    assert behind(lambda: agent.says("Last words"), take_over) == (1, [{"text": "Last words"}])


@pytest.mark.django_db(transaction=True)
def test_a_batch_that_waits_for_a_change_of_owner_is_stored(session, teammate):
    agent = begin(session)
    behind(lambda: send_message(session, "Mine now", by=teammate), agent.asks_permission)
    assert teammate.notifications.get().kind == "needs_input"


@pytest.mark.django_db(transaction=True)
def test_messages_that_race_with_a_stream_each_get_one_place(task, session, owner, teammate):
    agent = begin(session)
    with ThreadPoolExecutor(6) as pool:
        racing = []
        for number in range(12):
            options = {"idempotency_key": str(number // 2), "by": [owner, teammate][number // 6]}
            arguments = send_message, fresh(session), "Next"
            racing.append(pool.submit(on_own_connection, *arguments, **options))
            racing.append(pool.submit(on_own_connection, agent.says, "word "))
        for future in racing:
            future.result()
    assert (task.claims.count(), len(events(session, "agent_text"))) == (7, 12)


@pytest.mark.django_db(transaction=True)
@pytest.mark.parametrize("fault", [DataError, KeyError])
def test_a_fault_that_would_repeat_fails_the_turn_and_ends_its_agent(session, monkeypatch, fault):
    def fail(self):
        raise fault

    agent = begin(session)
    monkeypatch.setattr(Follower, "_open", fail)
    async_to_sync(Follower(agent.lease, Committer()).run)()
    assert (fresh(agent.turn).status, fresh(agent.turn).outcome) == ("finishing", "failed")
    names = list(Job.objects.order_by("id").values_list("name", flat=True))
    assert names[-2:] == ["tasks.end_agent", "tasks.finish_turn"]


@pytest.mark.django_db(transaction=True)
def test_an_outage_of_the_database_leaves_the_turn_to_be_taken_up_again(session, monkeypatch):
    def fail(self):
        raise OperationalError

    agent = begin(session)
    monkeypatch.setattr(Follower, "_open", fail)
    with pytest.raises(OperationalError):
        async_to_sync(Follower(agent.lease, Committer()).run)()
    assert fresh(agent.turn).status == "running"
