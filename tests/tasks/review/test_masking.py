"""Nothing enters a transcript with a secret in it, whoever wrote it."""

import json

import pytest
from django.urls import reverse

from auditlog.models import AuditEntry
from foundry.core.secrets import seal
from tasks.creation.actions import create_task
from tasks.operations.sync import sync_task
from tasks.scheduling.operation_status import end_operation
from tasks.scheduling.turn_status import end_turn, report_start
from tasks.turns.agent_requests import answer_question
from tasks.turns.messages import send_message
from tasks.turns.prompts import prompt_of
from tests.support.tasks import begin, events, finish, play

SECRET, KEY = "hunter2-hunter2", "sk-ant-0123456789abcdef"


@pytest.fixture(autouse=True)
def secrets(repository, organization):
    repository.variables.create(name="TOKEN", sealed_value=seal(SECRET), secret=True)
    repository.variables.create(name="STAGE", sealed_value=seal("production"), secret=False)
    organization.provider_keys.create(provider="anthropic", sealed_key=seal(KEY))


def stored(session):
    rows = [*session.events.values_list("data"), *session.entries.values_list("data")]
    return json.dumps(rows)


def comment(quote):
    about = {"path": ".env", "side": "new", "start": 1, "end": 1, "quote": quote, "text": "Why?"}
    return {"name": ".env:1", "file": "", "media_type": "", "comment": about}


def test_a_message_is_masked_for_readers_and_whole_for_the_agent(session, owner, client, get):
    play(session)
    file = {"name": f"{SECRET}.txt", "file": "stored", "media_type": "", "comment": None}
    attachments = [comment(f"TOKEN={SECRET}"), file]
    turn = send_message(session, f"Use {KEY} in production", attachments=attachments, by=owner)
    play(session)

    message = events(session, "user_message")[-1]
    assert message["text"] == "Use [key] in production"
    assert message["attachments"][0]["comment"]["quote"] == "TOKEN=[secret]"
    assert message["attachments"][1]["name"] == "[secret].txt"
    shown = stored(session) + json.dumps(list(AuditEntry.objects.values_list("details")))
    shown += client.get(reverse("jump_list", args=[session.pk])).text
    shown += get("changes").text
    assert SECRET not in shown
    assert KEY not in shown
    assert f"TOKEN={SECRET}" in prompt_of(turn, "/home").text


def test_a_title_and_a_branch_name_are_made_without_the_secret(repository, owner):
    task = create_task(repository, f"Try {SECRET} with {KEY}", by=owner)
    assert task.title == "Try [secret] with [key]"
    assert task.branch.startswith("try-secret-with-key-")
    assert SECRET in task.sessions.get().turns.get().text


def test_a_failure_is_masked_on_the_task_too(task, session, owner):
    end_turn(session.turns.get().pk, "failed", f"Refused {SECRET}")
    task.refresh_from_db()
    assert task.error == "Refused [secret]"

    operation = sync_task(task, by=owner)
    end_operation(operation.pk, {"output": KEY, "reason": SECRET}, f"No {SECRET}")
    task.refresh_from_db()
    operation.refresh_from_db()
    assert task.error == operation.error == "No [secret]"
    assert (operation.result["output"], operation.result["reason"]) == ("[key]", "[secret]")
    assert SECRET not in json.dumps(list(AuditEntry.objects.values_list("details")))


def test_steps_answers_errors_and_notices_are_masked(task, session, owner):
    turn = session.turns.get()
    report_start(turn.pk, ("step", {"name": "clone", "status": "running", "detail": SECRET}))
    asked = begin(session).asks_question(choices=[])
    answer_question(asked, {"colour": [SECRET]}, by=owner)
    end_turn(turn.pk, "failed", f"Refused {SECRET}")
    finish(sync_task(task, by=owner), summary=f"Reverted {SECRET}.", news="Reverted.")

    assert SECRET not in stored(session)
    for kind in ("step", "answer", "turn_end", "notice"):
        assert "[secret]" in json.dumps(events(session, kind)), kind


def test_a_secret_that_shortening_cut_in_two_is_masked(session, owner):
    play(session)
    send_message(session, "Look", attachments=[comment(f"TOKEN={SECRET[:-2]}…")], by=owner)
    (attachment,) = events(session, "user_message")[-1]["attachments"]
    assert attachment["comment"]["quote"] == "TOKEN=[secret]…"


def test_a_secret_that_cannot_be_read_stops_no_message(session, owner, repository):
    play(session)
    repository.variables.create(name="OLD", sealed_value="under another key", secret=True)
    send_message(session, f"Use {SECRET}", by=owner)
    assert events(session, "user_message")[-1]["text"] == "Use [secret]"
