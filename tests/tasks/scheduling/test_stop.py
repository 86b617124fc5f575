import re
from uuid import uuid4

import pytest
from django.urls import reverse

from auditlog.models import AuditEntry
from tasks.operations.push import push_task
from tasks.scheduling.turn_status import end_turn, hand_to_runner, report_start, stop_session
from tasks.turns.messages import send_message
from tasks.turns.runner import store
from tasks.turns.sessions import create_session
from tests.support.tasks import begin, events, fresh, play
from users.actions.tokens import create_api_token


def outcomes(session):
    return [end["outcome"] for end in events(session, "turn_end")]


def test_a_starting_turn_ends_at_once_and_its_job_cannot_revive_it(task, session, owner):
    turn = session.turns.get()
    step = ("step", {"name": "clone", "label": "Cloning", "status": "running"})
    report_start(turn.pk, step)
    stop_session(session, by=owner)

    assert not report_start(turn.pk, step)
    hand_to_runner(turn.pk, "")
    end_turn(turn.pk, "failed", "The clone failed.")
    assert (outcomes(session), store.claim_turns()) == (["cancelled"], [])
    assert session.entries.get(kind="steps").data["steps"][0]["status"] == "stopped"
    assert fresh(task).status == "idle"


def test_a_running_turn_is_told_once_and_ends_when_the_agent_has(session, owner):
    agent = begin(session)
    stop_session(session, by=owner)
    stop_session(session, by=owner)
    assert store.read_controls(agent.lease).stop
    assert outcomes(session) == []
    agent.ends("cancelled")
    assert outcomes(session) == ["cancelled"]
    assert AuditEntry.objects.filter(action="turn.stopped").count() == 1


def test_a_finishing_turn_keeps_its_outcome_and_the_next_is_left_alone(session, owner):
    agent = begin(session)
    second = send_message(session, "Second", by=owner)
    agent.stops()
    stop_session(session, by=owner)
    assert (fresh(agent.turn).outcome, fresh(second).status) == ("done", "waiting")


def test_messages_behind_a_stopped_turn_go_on(session, owner):
    second = send_message(session, "Second", by=owner)
    stop_session(session, by=owner)
    assert fresh(second).status == "starting"


def test_a_waiting_session_withdraws_its_message_and_spares_the_holder(task, session, owner):
    agent, other = begin(session), create_session(task, by=owner)
    send_message(other, "Waiting", by=owner)
    stop_session(other, by=owner)
    assert (outcomes(other), fresh(other).status) == (["cancelled"], "idle")
    assert not store.read_controls(agent.lease).stop


def test_an_idle_session_has_nothing_to_stop(task, session, owner):
    play(session)
    push = push_task(task, by=owner)
    stop_session(session, by=owner)
    assert (outcomes(session), fresh(push).status) == (["done"], "running")


def stop_address(client, session):
    page = client.get(reverse("session_state", args=[session.pk])).text
    return re.search(r'id="stop" hx-post="([^"]+)"', page)[1]


def test_the_button_stops_only_the_turn_that_it_was_shown_for(client, session, owner):
    second = send_message(session, "Second", by=owner)
    client.force_login(owner)
    address = stop_address(client, session)

    assert [client.post(address).status_code for _ in range(2)] == [204, 204]
    assert (outcomes(session), fresh(second).status) == (["cancelled"], "starting")
    client.post(stop_address(client, session))
    assert fresh(second).outcome == "cancelled"


@pytest.mark.parametrize("named", ["", "nonsense", uuid4()], ids=["empty", "no id", "unknown"])
def test_a_stop_that_names_no_turn_of_the_session_stops_nothing(named, client, session, owner):
    client.force_login(owner)
    address = reverse("stop", args=[session.pk], query={"message": named})
    assert (client.post(address).status_code, outcomes(session)) == (404, [])


def test_the_api_stops_the_named_message_or_else_the_current(client, task, session, owner):
    first, second = session.turns.get(), send_message(session, "Second", by=owner)
    elsewhere = send_message(create_session(task, by=owner), "Elsewhere", by=owner)
    headers = {"Authorization": f"Bearer {create_api_token(owner, 'Test', by=owner)}"}

    def cancel(body):
        address = f"/api/v1/sessions/{session.pk}/cancel"
        return client.post(address, body, "application/json", headers=headers).status_code

    assert [cancel({"message": each.pk}) for each in (first, first, elsewhere)] == [202, 202, 404]
    assert (fresh(second).status, fresh(elsewhere).status) == ("starting", "waiting")
    assert (cancel(""), fresh(second).outcome) == (202, "cancelled")
