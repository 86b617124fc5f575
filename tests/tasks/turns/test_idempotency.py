"""An idempotency key belongs to one person and one route."""

import pytest
from django.core.management import call_command

from tasks.creation.actions import create_task
from tasks.models import Turn
from tasks.turns.messages import retry_turn, send_message
from tests.support.tasks import play


def test_two_people_can_use_the_same_key(session, owner, teammate):
    for person in (owner, teammate, owner, teammate):
        sent = send_message(session, f"From {person.name}", idempotency_key="1", by=person)
        assert sent.text == f"From {person.name}"
    assert session.turns.count() == 3


def test_a_button_sends_one_message_however_many_people_press_it(session, owner, teammate):
    failed = play(session, outcome="failed", error="No luck.")
    assert retry_turn(failed, by=owner) == retry_turn(failed, by=teammate)


def test_the_key_of_a_task_is_not_that_of_a_message(task, session, repository, owner):
    send_message(session, "A message", idempotency_key="1", by=owner)
    second = create_task(repository, "Another", idempotency_key="1", by=owner)
    assert second != task
    sent = send_message(second.sessions.get(), "Go on", idempotency_key="1", by=owner)
    assert sent.text == "Go on"
    assert create_task(repository, "Another", idempotency_key="1", by=owner) == second


@pytest.mark.django_db(transaction=True)
def test_a_task_that_was_created_before_an_upgrade_is_still_found_by_its_key(
    task, repository, owner
):
    Turn.objects.update(idempotency_key="released")
    try:
        call_command("migrate", "tasks", "0004", verbosity=0)
    finally:
        call_command("migrate", verbosity=0)
    assert create_task(repository, "Again", idempotency_key="released", by=owner) == task
