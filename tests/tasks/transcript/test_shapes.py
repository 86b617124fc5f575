"""What sessions, turns and transcripts store is checked, and what the release stored loads."""

import json

import pytest
from django.db import connection, transaction
from pydantic import ValidationError

from foundry.core.shapes import UnknownVersion
from sandboxes.acp.state import State
from tasks.models import Entry, PreparedSandbox, Session, Turn
from tasks.shapes.events import ENTRY_SHAPES, Notice
from tasks.transcript.recording import record
from tasks.turns.agent_requests import answer_permission
from tests.sandboxes.test_messages import RELEASED
from tests.support.tasks import OPTIONS, begin, events, fresh


def store_directly(row, column, value):
    """Write JSON as the release did, with no check and no version."""
    key = row._meta.pk.get_db_prep_value(row.pk, connection)
    with connection.cursor() as cursor:
        statement = f"UPDATE {row._meta.db_table} SET {column} = %s WHERE id = %s"
        cursor.execute(statement, [json.dumps(value), key])


def test_a_released_state_loads_and_is_saved_with_a_version(session):
    store_directly(session, "agent_state", RELEASED)
    session = fresh(session)
    assert State.load(session.agent_state).turn.said == "So far."
    session.save()
    assert Session.objects.filter(agent_state__has_key="_version").exists()
    assert fresh(session).agent_state == RELEASED


def test_a_state_from_a_newer_foundry_is_refused(session):
    store_directly(session, "agent_state", {**RELEASED, "_version": 99})
    with pytest.raises(UnknownVersion):
        fresh(session)


def test_a_request_that_the_release_stored_can_be_answered(session, owner):
    request = begin(session).asks_permission()
    asked = {"request": "p:0", "call": "c", "title": "ls", "input": "", "diffs": []}
    asked["options"] = OPTIONS
    entry = session.entries.get(kind="permission")
    store_directly(request, "asked", asked)
    store_directly(entry, "data", {**asked, "permission": str(request.pk), "status": "pending"})

    answer_permission(fresh(request), "yes", by=owner)

    assert (fresh(request).asked, fresh(request).answer) == (asked, "yes")
    assert fresh(entry).data["answer"]["label"] == "Allow"


def test_a_typed_event_is_stored_like_its_pair(session):
    text = "Mind \0 and \ud800"
    pair = ("notice", {"text": text, "warning": True})
    record(session, None, [Notice(text=text, warning=True), pair])
    assert events(session, "notice") == [{"text": "Mind \ufffd and \ufffd", "warning": True}] * 2


@pytest.mark.parametrize(
    "item",
    [
        ("notice", {"text": ["Mind"]}),
        ("tool_call", {"call": "c", "paths": "a.py"}),
        ("step", {"status": "done"}),
        ("turn_end", {"outcome": "done", "usage": {"input_tokens": "many"}}),
        ("user_message", {"text": "The event is valid, but not its entry.", "behind": []}),
    ],
)
def test_an_event_of_the_wrong_shape_is_refused(session, item):
    with pytest.raises(ValidationError), transaction.atomic():
        record(session, session.turns.get(), [item])


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (Session, {"commands": [{"description": "No name"}]}),
        (Session, {"offered_models": ["opus"]}),
        (Session, {"news": [1]}),
        (Turn, {"attachments": [{"name": 1}]}),
        (Turn, {"usage": {"output_tokens": "many"}}),
        (PreparedSandbox, {"agent_state": {"cursor": "far"}}),
    ],
)
def test_a_column_refuses_a_value_of_the_wrong_shape(db, model, values):
    with pytest.raises(ValidationError), transaction.atomic():
        model.objects.update(**values)


def test_every_kind_of_entry_has_a_shape():
    assert set(ENTRY_SHAPES) == set(Entry.Kind.values)
