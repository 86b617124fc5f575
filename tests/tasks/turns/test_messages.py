import pytest
from django.core.exceptions import PermissionDenied, ValidationError

from foundry.core.errors import Conflict
from tasks.operations.archive import archive_task
from tasks.operations.push import push_task
from tasks.turns.messages import (
    APPROVAL,
    approve_plan,
    edit_message,
    retry_turn,
    send_message,
    withdraw_message,
)
from tasks.turns.prompts import prompt_of
from tasks.turns.sessions import configure_session, create_session
from tests.support.tasks import events, fresh, play

FILE = {"name": "../a b.png", "file": "attachments/1", "media_type": "image/png", "comment": None}


def test_a_repeated_key_gives_the_first_message_even_after_archiving(task, session, owner):
    first = send_message(session, "Once", idempotency_key="k", by=owner)
    assert send_message(session, "Once", idempotency_key="k", by=owner) == first
    archive_task(task, by=owner)
    assert send_message(session, "Once", idempotency_key="k", by=owner) == first
    assert session.turns.count() == 2


def test_a_key_has_at_most_200_characters(session, owner):
    turn = send_message(session, "Once", idempotency_key="é" * 200, by=owner)
    with pytest.raises(ValidationError, match="key has at most 200 characters"):
        send_message(session, "Twice", idempotency_key="é" * 201, by=owner)
    assert (fresh(turn).idempotency_key, session.turns.count()) == ("é" * 200, 2)


def test_a_message_keeps_the_mode_and_model_it_was_sent_with(session, owner):
    turn = send_message(session, "Second", by=owner)
    configure_session(session, mode="plan", model="other", by=owner)
    assert (fresh(turn).mode, fresh(turn).model) == ("auto", "")


def test_only_a_message_with_attachments_may_be_empty(session, owner):
    with pytest.raises(ValidationError, match="empty"):
        send_message(session, " ", by=owner)
    play(session)
    turn = send_message(session, "", attachments=[FILE], by=owner)
    (file,) = prompt_of(turn, "/home").files
    assert file.path == f"/home/attachments/{turn.pk.hex[:8]}-1-.._a_b.png"
    assert "attachments/1" not in str(events(session, "user_message"))


def test_review_comments_reach_the_agent_with_their_lines(session, owner):
    comment = {"path": "a.py", "side": "new", "start": 2, "end": 3, "quote": "x\ny", "text": "Why?"}
    attachment = {"name": "a.py:2", "file": "", "media_type": "", "comment": comment}
    prompt = prompt_of(send_message(session, "See", attachments=[attachment], by=owner), "/home")
    assert prompt.text.endswith("comments:\n\na.py, lines 2-3:\n> x\n> y\n\nWhy?")


def test_the_agent_gets_a_waiting_message_as_last_edited(session, owner):
    turn = send_message(session, "Secnod", by=owner)
    edit_message(turn, "Second", by=owner)
    play(session)
    assert events(session, "user_message")[-1]["text"] == "Second"


def test_only_its_author_can_edit_a_message(session, owner, teammate):
    with pytest.raises(PermissionDenied):
        edit_message(send_message(session, "Mine", by=owner), "Theirs", by=teammate)


def test_a_message_that_has_started_can_be_neither_edited_nor_withdrawn(session, owner):
    stale = send_message(session, "Second", by=owner)
    play(session)
    with pytest.raises(Conflict, match="Too late"):
        edit_message(stale, "Changed", by=owner)
    with pytest.raises(Conflict, match="Too late"):
        withdraw_message(stale, by=owner)


def test_a_withdrawn_message_ends_once_as_cancelled(task, session, owner, teammate):
    turn = send_message(session, "Second", by=owner)
    withdraw_message(turn, by=teammate)
    with pytest.raises(Conflict):
        withdraw_message(turn, by=owner)
    (end,) = events(session, "turn_end")
    assert (end["outcome"], end["withdrawn"]) == ("cancelled", True)
    assert fresh(task).status == "starting"


@pytest.mark.parametrize("outcome", ["failed", "interrupted"])
def test_a_retry_is_sent_once_however_many_ask(session, owner, teammate, outcome):
    play(session)
    send_message(session, "Look", attachments=[FILE], by=owner)
    failed = play(session, outcome=outcome, error="No luck.")
    again = retry_turn(failed, by=owner)
    assert retry_turn(failed, by=teammate) == again
    assert (again.text, again.attachments, again.status) == ("Look", [FILE], "starting")


def test_a_retry_that_was_withdrawn_can_be_asked_for_again(task, session, owner):
    failed = play(session, outcome="failed", error="No luck.")
    push_task(task, by=owner)
    withdraw_message(retry_turn(failed, by=owner), by=owner)
    assert retry_turn(failed, by=owner).status == "waiting"


def test_a_turn_that_went_well_is_neither_retried_nor_approved(session, owner):
    done = play(session)
    for action in (retry_turn, approve_plan):
        with pytest.raises(Conflict):
            action(done, by=owner)


@pytest.mark.parametrize(("isolated", "mode"), [(True, "auto"), (False, "ask")])
def test_approving_a_plan_leaves_plan_mode_once(
    task, session, owner, set_isolation, isolated, mode
):
    play(session)
    set_isolation(isolated)
    planning = create_session(task, mode="plan", by=owner)
    send_message(planning, "Plan it", by=owner)
    plan = play(planning)
    approval = approve_plan(plan, by=owner)
    assert approve_plan(plan, by=owner) == approval
    assert (approval.text, approval.mode, fresh(planning).mode) == (APPROVAL, mode, mode)


def test_a_plan_that_the_conversation_has_left_behind_cannot_be_approved(task, session, owner):
    play(session)
    planning = create_session(task, mode="plan", by=owner)
    send_message(planning, "Plan it", by=owner)
    first = play(planning)
    send_message(planning, "Drop the database too", by=owner)
    second = play(planning)
    with pytest.raises(Conflict, match="gone on since that plan"):
        approve_plan(first, by=owner)
    assert fresh(planning).mode == "plan"
    assert approve_plan(second, by=owner).text == APPROVAL
