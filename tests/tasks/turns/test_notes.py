"""What is said to the agent, late or not at all, and what the page then offers."""

import re
from datetime import timedelta

import pytest
from django.core.exceptions import ValidationError
from django.template.loader import render_to_string
from django.utils import timezone

from foundry.core.errors import Conflict
from tasks.models import Session
from tasks.scheduling.turn_status import end_turn, stop_session
from tasks.transcript.frames import frame_since
from tasks.turns import messages
from tasks.turns.agent_requests import answer_permission, answer_question
from tasks.turns.prompts import prompt_of
from tasks.turns.recap import recap_of
from tasks.turns.runner import store
from tasks.usage.time_limit import time_worked
from tasks.workspace.early_agent import notify_agent_of_branch
from tests.support.tasks import CHOICES, begin, events, fresh, play

RED = {"colour": ["red"]}


def page(session):
    return render_to_string("transcript/entries.html", {"entries": session.entries.order_by("seq")})


def waiting(session):
    return [turn.text for turn in session.turns.exclude(status="ended").exclude(seq=1)]


def asks_aside(agent):
    field = {"name": "colour", "label": "Colour?", "description": "", "multiple": False}
    question = {"message": "", "fields": [field | {"choices": CHOICES}], "blocking": False}
    agent.does(("question", {"request": "played:1", **question}))
    return agent.turn.requests.get()


def test_a_note_stays_due_until_a_turn_has_told_it(session, owner):
    play(session)
    Session.objects.update(news=["a.txt was reverted."])
    messages.send_message(session, "/compact", by=owner)
    agent = begin(session)
    agent.does(("untold", {}), ("end", {"outcome": "done", "error": ""}))
    end_turn(agent.turn.pk, "done")
    turn = messages.send_message(session, "Go on", by=owner)
    assert "a.txt was reverted." in prompt_of(turn, "/home").text
    play(session)
    assert fresh(session).news == []


def test_the_note_on_the_branch_outlasts_a_turn_that_is_stopped_while_starting(session, owner):
    notify_agent_of_branch(session)
    stop_session(session, by=owner)
    assert session.task.branch in messages.send_message(session, "Go on", by=owner).news[0]


def test_a_recap_leaves_out_what_was_cleared_and_keeps_review_comments(session, owner):
    play(session, ("notice", {"text": "Cleared.", "cleared": True}))
    comment = {"name": "a.py:1", "file": "", "comment": {"text": "Rename it", "quote": "x"}}
    messages.send_message(session, "Topic B", attachments=[comment], by=owner)
    play(session)
    recap = recap_of(messages.send_message(session, "Go on", by=owner))
    assert recap.split("\n\n")[1:] == ["The user: Topic B\nReview comment on a.py:1: Rename it"]


def test_a_command_that_cannot_be_followed_is_refused_when_sent_or_edited_in(session, owner):
    with pytest.raises(ValidationError, match="menu below the message box"):
        messages.send_message(session, "/model haiku", by=owner)
    turn = messages.send_message(session, "/login answers 500", by=owner)
    with pytest.raises(ValidationError, match="cannot be used here"):
        messages.edit_message(turn, "/config permissionMode=auto", by=owner)


def test_a_name_of_the_agents_terminal_is_refused_only_if_the_repository_lacks_it(session, owner):
    messages.send_message(session, "/plan the upgrade", by=owner)
    play(session, ("commands", {"items": [{"name": "undo", "description": "", "hint": ""}]}))
    messages.send_message(session, "/undo", by=owner)
    with pytest.raises(ValidationError, match="sets the mode"):
        messages.send_message(session, "/plan the upgrade", by=owner)


def test_each_message_of_the_agent_is_an_entry_of_its_own(session):
    second = "## Findings" + "." * 3_000
    play(
        session,
        ("agent_text", {"text": "```\nthe file."}),
        ("agent_text", {"text": f"\n\n{second}", "begins": True}),
    )
    texts = [entry.data["text"] for entry in session.entries.filter(kind="text").order_by("seq")]
    assert texts == ["```\nthe file.", second]
    assert [each.get("begins") for each in events(session, "agent_text")] == [None, True, None]


def test_a_turn_without_a_plan_offers_no_approval(client, session, owner):
    session.turns.update(mode="plan")
    turn = play(session, ("no_plan", {}))
    client.force_login(owner)
    assert "Approve plan" not in client.get(session.get_absolute_url()).text
    with pytest.raises(Conflict, match="did not end in a plan"):
        messages.approve_plan(turn, by=owner)


def test_a_question_that_the_agent_does_not_wait_for_stops_nothing(task, session, owner):
    asks_aside(agent := begin(session))
    assert (fresh(task).status, owner.notifications.count()) == ("working", 0)
    in_an_hour = timezone.now() + timedelta(hours=1)
    assert time_worked(fresh(agent.turn), in_an_hour) >= timedelta(hours=1)


@pytest.mark.parametrize("moment", ["in time", "unheard", "stopping", "finishing", "ended"])
def test_its_answer_reaches_the_agent_once_whenever_it_is_given(session, teammate, moment):
    question = asks_aside(agent := begin(session))
    before = {
        "stopping": lambda: stop_session(session, by=teammate),
        "finishing": agent.stops,
        "ended": agent.ends,
    }
    before.get(moment, lambda: None)()
    assert ">Answer</button>" in page(session)
    answer_question(question, RED, by=teammate)
    if moment == "in time":
        assert store.read_controls(agent.lease).answers == [question]
        agent.does(("steered", {"request": "played:1"}))
    if fresh(agent.turn).status == "running":
        agent.ends()
    assert waiting(session) == ([] if moment == "in time" else ["> Colour?\n\nred"])
    assert ">Answer</button>" not in page(session)


def test_an_answer_does_not_start_the_agent_again_after_stop(session, owner):
    answer_question(asks_aside(agent := begin(session)), RED, by=owner)
    stop_session(session, by=owner)
    agent.ends("cancelled")
    assert session.turns.count() == 1
    assert "was not sent. The turn was stopped." in events(session, "notice")[0]["text"]


def test_skipping_it_after_the_turn_sends_nothing(session, owner):
    question = asks_aside(agent := begin(session))
    agent.ends()
    answer_question(question, None, by=owner)
    assert waiting(session) == []


def test_an_answer_that_cannot_become_a_message_says_why(session, owner):
    answer_question(asks_aside(agent := begin(session)), RED, by=owner)
    Session.objects.update(closed_at=timezone.now())
    assert agent.ends().outcome == "done"
    assert "session is closed" in events(session, "notice")[0]["text"]


def test_a_withdrawn_request_is_closed_and_the_clock_runs_again(task, session, owner):
    request = (agent := begin(session)).asks_permission()
    agent.does(("withdrawn", {"request": request.asked["request"]}))
    assert fresh(task).status == "working"
    assert "Claude Code: Withdrew this request" in page(session)
    in_an_hour = timezone.now() + timedelta(hours=1)
    assert time_worked(fresh(agent.turn), in_an_hour) > timedelta(minutes=50)
    with pytest.raises(Conflict, match="withdrawn"):
        answer_permission(request, "yes", by=owner)


def test_a_failed_turn_with_a_message_behind_it_offers_retry_until_it_is_retried(session, owner):
    messages.send_message(session, "Behind", idempotency_key="retry:my own key", by=owner)
    failed = play(session, outcome="failed", error="No luck.")
    play(session)
    assert re.findall(r"/([\w-]+)/retry/", page(session)) == [str(failed.pk)]
    seen = fresh(session).last_seq
    messages.retry_turn(failed, by=owner)
    assert "/retry/" not in page(session)
    assert "No luck." in frame_since(session.pk, seen)["html"]


def test_a_message_withdrawn_during_a_turn_shows_once_after_its_end(session, owner):
    agent = begin(session)
    messages.withdraw_message(messages.send_message(session, "Never mind", by=owner), by=owner)
    assert "Never mind" in page(session)
    agent.ends()
    assert re.findall("Never mind|Done in", page(session)) == ["Done in", "Never mind"]
