"""Turns share commits, and none is the worse for what happens to another."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from asgiref.sync import async_to_sync
from django.db import OperationalError, transaction

from foundry.core import live
from sandboxes.acp import AgentEvent, Batch
from tasks.core.state import lock_task
from tasks.creation.actions import create_task
from tasks.scheduling.turn_status import stop_session
from tasks.turns.agent_requests import answer_permission
from tasks.turns.runner import group_commit, store
from tasks.turns.runner.group_commit import Committer
from tests.support.tasks import begin, events, fresh
from tests.tasks.turns.test_leases import on_own_connection


@pytest.fixture
def agents(repository, owner, set_isolation):
    set_isolation(True)
    tasks = [create_task(repository, "Talk", agent="claude", by=owner) for _ in range(3)]
    return [begin(task.sessions.get()) for task in tasks]


def saying(text, kind="agent_text"):
    return Batch([AgentEvent(kind, {"text": text})], {"cursor": text})


def said(agent):
    return [event["text"] for event in events(agent.turn.session, "agent_text")]


@async_to_sync
async def commit_at_once(agents, batches):
    committer = Committer()
    commits = map(committer.commit, (agent.lease for agent in agents), batches)
    return await asyncio.gather(*commits, return_exceptions=True)


def test_each_turn_gets_its_own_text_cursor_and_frame(agents, frames_to):
    for number, agent in enumerate(agents):
        agent.does(*[("notice", {"text": "Wait"})] * number, ("agent_text", {"text": "Turn "}))
    watched = fresh(agents[1].turn.session)

    with frames_to(live.group("session", watched.pk)) as frames:
        commit_at_once(agents, map(saying, "ABC"))

    for agent, letter in zip(agents, "ABC", strict=True):
        session = fresh(agent.turn.session)
        entry = session.entries.get(kind="text")
        assert said(agent) == ["Turn ", letter]
        assert (entry.data["text"], session.agent_state) == (f"Turn {letter}", {"cursor": letter})
        assert entry.last_seq == session.last_seq == session.events.count()
    (frame,) = frames
    assert (frame["after"], frame["last"]) == (watched.last_seq, watched.last_seq + 1)
    assert frame["append"]["parts"] == [" B"]


@pytest.mark.parametrize("count", [1, 3])
def test_a_commit_costs_the_same_however_many_share_it(agents, count, django_assert_num_queries):
    commit_at_once(agents, map(saying, "ABC"))
    with django_assert_num_queries(7):
        commit_at_once(agents[:count], map(saying, "ABC"))


def test_a_turn_that_was_taken_over_or_has_ended_stores_nothing(agents):
    store.extend_leases([agents[0].lease], by=timedelta(0))
    store.claim_turns()
    agents[1].stops()

    results = commit_at_once(agents, map(saying, "ABC"))

    assert list(map(type, results)) == [store.TurnLeaseLost, store.TurnLeaseLost, type(None)]
    assert list(map(said, agents)) == [[], [], ["C"]]


def test_a_faulty_batch_fails_only_its_own_turn(agents):
    results = commit_at_once(agents, [saying("A"), saying("B", kind="unheard of"), saying("C")])
    assert list(map(type, results)) == [type(None), KeyError, type(None)]
    assert list(map(said, agents)) == [["A"], [], ["C"]]


def test_a_commit_whose_answer_was_lost_is_not_repeated(agents, monkeypatch):
    def commit_and_fail(batches, commit=group_commit.commit_together):
        commit(batches)
        raise OperationalError

    monkeypatch.setattr(group_commit, "commit_together", commit_and_fail)
    monkeypatch.setattr("tasks.turns.runner.database.connection.close", lambda: None)
    results = commit_at_once(agents, map(saying, "ABC"))
    assert set(map(type, results)) == {OperationalError}
    assert list(map(said, agents)) == [["A"], ["B"], ["C"]]


@pytest.mark.only_on("postgresql")
@pytest.mark.django_db(transaction=True)
def test_a_shared_commit_does_not_wait_for_a_locked_task(agents):
    batches = {agent.lease: saying("A") for agent in agents}
    with ThreadPoolExecutor() as pool, transaction.atomic():
        lock_task(agents[0].turn.session.task_id)
        stored = pool.submit(on_own_connection, group_commit.commit_together, batches).result(30)
    assert stored == {agents[1].lease, agents[2].lease}


def test_only_turns_that_were_stopped_or_answered_have_orders(agents, owner):
    request, _ = agents[0].asks_permission(), agents[1].asks_permission()
    assert store.turns_with_controls() == set()
    answer_permission(request, "yes", by=owner)
    stop_session(agents[2].turn.session, by=owner)
    assert store.turns_with_controls() == {agents[0].turn.pk, agents[2].turn.pk}
