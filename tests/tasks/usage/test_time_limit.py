from datetime import timedelta

import pytest
from django.utils import timezone

from foundry.core.models import Job
from tasks.models import AgentRequest
from tasks.scheduling.turn_status import stop_session
from tasks.turns.agent_requests import answer_permission
from tasks.turns.runner import store
from tasks.usage.actions import set_limits
from tasks.usage.jobs import apply_limits, stop_overdue
from tests.support.tasks import begin, events, fresh


@pytest.fixture
def agent(session, organization, owner):
    set_limits(organization, turn_minutes=60, by=owner)
    return begin(session)


@pytest.fixture
def is_stopped_at(agent, clock):
    def check(minutes, followed=True):
        clock.set(agent.turn.running_since + timedelta(minutes=minutes))
        if followed:
            store.extend_leases([agent.lease])
        apply_limits(None)
        for job in Job.objects.filter(name="tasks.stop_overdue"):
            stop_overdue(None, **job.payload)
        return store.read_controls(agent.lease).stop

    return check


def asks(agent):
    request = agent.asks_permission()
    AgentRequest.objects.filter(pk=request.pk).update(asked_at=timezone.now())
    return request


def test_a_turn_is_stopped_at_its_limit_with_the_reason(agent, is_stopped_at, session, owner):
    assert not is_stopped_at(59)
    assert is_stopped_at(60)
    agent.ends("cancelled")
    (end,) = events(session, "turn_end")
    assert end["outcome"] == "failed"
    assert end["error"].startswith("The turn reached its time limit of 60 minutes")
    assert owner.notifications.get().kind == "agent_failed"


def test_waiting_for_people_does_not_count(agent, is_stopped_at, owner):
    assert not is_stopped_at(10)
    first = asks(agent)
    assert not is_stopped_at(100)
    second = asks(agent)
    assert not is_stopped_at(500)
    answer_permission(second, "yes", by=owner)
    assert not is_stopped_at(600)
    answer_permission(first, "yes", by=owner)
    assert not is_stopped_at(649)
    assert is_stopped_at(650)


def test_a_turn_that_nobody_follows_is_not_judged(is_stopped_at):
    assert not is_stopped_at(600, followed=False)


def test_a_turn_that_finishes_just_then_is_done(agent, is_stopped_at):
    assert is_stopped_at(60)
    assert agent.ends("done").outcome == "done"


def test_a_persons_stop_stays_theirs(agent, is_stopped_at, session, owner):
    stop_session(session, by=owner)
    is_stopped_at(60)
    assert agent.ends("cancelled").outcome == "cancelled"


def test_zero_is_no_limit_and_empty_is_the_servers(
    is_stopped_at, organization, owner, settings, agent
):
    settings.FOUNDRY_TURN_MINUTES = 5
    set_limits(organization, turn_minutes=0, by=owner)
    assert not is_stopped_at(10_000)
    set_limits(organization, turn_minutes=None, by=owner)
    assert is_stopped_at(10_000)
    assert "5 minutes" in fresh(agent.turn).stop_reason
