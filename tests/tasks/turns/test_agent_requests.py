import pytest
from django.core.exceptions import ValidationError

from foundry.core.errors import Conflict
from tasks.models import AgentRequest
from tasks.scheduling.turn_status import stop_session
from tasks.turns.agent_requests import answer_permission, answer_question, option_for
from tasks.turns.runner import store
from tests.support.tasks import begin, events, fresh


@pytest.fixture
def agent(session):
    return begin(session)


def passed_on(agent):
    return [request.answer for request in store.read_controls(agent.lease).answers]


def test_whoever_is_first_decides(agent, session, owner, teammate):
    request = agent.asks_permission()
    stale = AgentRequest.objects.get(pk=request.pk)
    answer_permission(request, "no", by=teammate)
    with pytest.raises(Conflict, match="Teammate has already answered"):
        answer_permission(stale, "yes", by=owner)
    assert passed_on(agent) == ["no"]
    assert [answer["allowed"] for answer in events(session, "answer")] == [False]


def test_the_task_needs_input_until_every_request_is_answered(agent, task, owner):
    for request in [agent.asks_permission(), agent.asks_permission()]:
        assert fresh(task).status == "needs_input"
        answer_permission(request, "yes", by=owner)
    assert fresh(task).status == "working"


def test_a_plain_yes_allows_no_more_than_it_must(agent):
    request = agent.asks_permission()
    assert (option_for(request, allow=True), option_for(request, allow=False)) == ("yes", "no")


def test_a_stopped_turn_takes_no_more_answers(agent, task, session, owner):
    request = agent.asks_permission()
    stop_session(session, by=owner)
    assert fresh(task).status == "working"
    with pytest.raises(Conflict, match="no longer waits"):
        answer_permission(request, "yes", by=owner)
    agent.ends("cancelled")
    assert session.entries.get(kind="permission").data["status"] == "stopped"


@pytest.mark.parametrize(
    ("asked", "given", "sent"),
    [
        ({}, {"colour": ["blue"], "other": ["x"]}, {"colour": "blue"}),
        ({"multiple": True}, {"colour": ["red", "blue"]}, {"colour": ["red", "blue"]}),
        ({"choices": []}, {"colour": [" teal\x00\n"]}, {"colour": "teal�"}),
        ({}, None, None),
    ],
)
def test_a_question_is_answered_or_skipped(agent, task, owner, asked, given, sent):
    answer_question(agent.asks_question(**asked), given, by=owner)
    assert (passed_on(agent), fresh(task).status) == ([sent], "working")


def test_an_answer_that_was_not_offered_leaves_the_request_open(agent, owner):
    permission, question = agent.asks_permission(), agent.asks_question()
    for answer, request, given in [
        (answer_permission, permission, "maybe"),
        (answer_permission, question, "yes"),
        (answer_question, permission, {"colour": ["red"]}),
        (answer_question, question, {"colour": ["green"]}),
        (answer_question, question, {"colour": [" "]}),
        (answer_question, agent.asks_question(choices=[]), {"colour": ["x" * 10_001]}),
    ]:
        with pytest.raises(ValidationError):
            answer(request, given, by=owner)
    assert passed_on(agent) == []
