"""A kind of operation is one module and one registration, and its stored data is typed."""

import pkgutil
from importlib import import_module
from unittest.mock import patch

import pytest
from django.core.management import call_command
from django.db import connection, transaction
from pydantic import ValidationError

from auditlog.models import AuditEntry
from foundry.core.jobs import queue
from foundry.core.models import Job
from tasks import git, operations
from tasks.models import FollowUp, Operation, OperationKind
from tasks.operations import kinds
from tasks.operations.actions import request_operation
from tasks.operations.schemas import JobOut
from tasks.operations.steps import git_step
from tasks.operations.sync import sync_task
from tasks.scheduling.operation_status import end_operation
from tasks.shapes.operations import OperationArguments, OperationResult
from tests.support.jobs import drain
from tests.support.tasks import finish, fresh, play


class CountArguments(OperationArguments):
    text: str


class CountResult(OperationResult):
    words: int = 0


def count(run, task, operation, arguments):
    words = run.step("count", lambda: len(arguments.text.split()))
    return CountResult(words=words, summary=f"Counted {words} words.", agent_note="Be brief.")


def retitle(task, operation):
    task.title = "Counted"


COUNT = OperationKind(
    name="count",
    label="Counting words",
    noun="the word count",
    audited_as="task.counted",
    arguments=CountArguments,
    result=CountResult,
    run=count,
    needs_files=False,
    on_success=retitle,
)


@pytest.fixture
def registered():
    with patch.dict(kinds.KINDS), patch.dict(kinds.OPERATIONS):
        kinds.register(COUNT)
        yield


@pytest.fixture
def idle(task, session):
    play(session)
    Job.objects.all().delete()
    return task


def test_a_registered_kind_runs_through_the_work_queue(registered, idle, session, owner):
    operation = request_operation(idle, "count", text="one two three", by=owner)
    drain()
    operation = fresh(operation)
    assert (operation.status, operation.get_kind_display()) == ("done", "Counting words")
    assert operation.result == {"words": 3, "summary": "Counted 3 words.", "news": "Be brief."}
    assert AuditEntry.objects.get(action="task.counted").details == {"summary": "Counted 3 words."}
    assert (fresh(idle).title, fresh(session).news) == ("Counted", ["Be brief."])
    assert not idle.claims.exists()


def test_a_registered_kind_shows_on_the_page_and_in_the_api(registered, idle, owner, client):
    operation = request_operation(idle, "count", text="one", by=owner)
    sync_task(idle, by=owner)
    client.force_login(owner)
    page = " ".join(client.get(idle.get_absolute_url(), follow=True).text.split())
    assert "Counting words waits for a free worker" in page
    assert "Sync waits for the word count to finish" in page
    assert JobOut.from_orm(operation).kind == "count"
    assert JobOut.from_orm(fresh(operation)).status == "queued"
    assert queue.claim(Job.objects.get(name="tasks.operate", status="queued"), "test")
    assert "Counting words is under way" in client.get(idle.get_absolute_url(), follow=True).text
    assert JobOut.from_orm(fresh(operation)).status == "running"
    assert "count" in JobOut.model_json_schema()["properties"]["kind"]["enum"]


def test_a_registered_kind_needs_no_migration(registered, db, capsys):
    call_command("makemigrations", "tasks", dry_run=True)
    assert "No changes detected" in capsys.readouterr().out


def test_every_kind_in_the_package_is_registered():
    names = (found.name for found in pkgutil.iter_modules(operations.__path__, "tasks.operations."))
    defined = {
        value.name: value
        for name in names
        for value in vars(import_module(name)).values()
        if isinstance(value, OperationKind)
    }
    assert defined == kinds.KINDS, "Add the kind to tasks/operations/kinds.py."


def test_a_name_is_registered_once(registered):
    with pytest.raises(ValueError, match="Two kinds of operation are named 'count'"):
        kinds.register(COUNT)


def test_the_members_of_the_enum_have_the_registered_labels():
    assert set(Operation.Kind.choices) <= {(k.name, k.label) for k in kinds.KINDS.values()}
    assert Operation.Kind.SLEEP.label == "Putting the sandbox to sleep"


def test_arguments_of_the_wrong_type_are_refused(registered, idle, owner):
    with pytest.raises(ValidationError, match="text"):
        request_operation(idle, "count", text=["one"], by=owner)
    assert not idle.operations.exists()


def test_a_result_of_the_wrong_type_is_refused(registered, idle, owner):
    operation = request_operation(idle, "count", text="one", by=owner)
    with pytest.raises(ValidationError, match="words"):
        end_operation(str(operation.pk), {"summary": "Done.", "words": "many"})
    assert finish(operation, words=1).status == "done"


TREE = "a" * 40
# Arguments and results as the release wrote them.
RELEASED = [
    ("push", {"after_turn": "0b1e"}, {"waits": "GitHub is down.", "waited": 2}),
    ("push", {}, {"summary": "Pushed.", "warnings": [], "known_commit": TREE, "pushed_tree": TREE}),
    ("sync", {}, {"commits": 1, "took_theirs": False, "known_commit": "", "conflicts": ["a"]}),
    ("merge", {"method": "squash"}, {"needs_sync": True}),
    ("rewind", {"tree": TREE, "to": "before the revert"}, {"news": "Read.", "tree_before": TREE}),
    ("rewind", {"tree": TREE, "to": "after “Go”", "crosses_sync": True}, {}),
    ("revert", {"path": "caf\udce9.txt"}, {"checkpoint_lost": True}),
    ("archive", {"discard": False, "release": True}, {"waits": "A limit.", "waited": 1.5}),
    ("sleep", {}, {"summary": "The sandbox is asleep."}),
    ("rebuild", {"discard": False, "for_reader": True}, {"step": "Cloning"}),
    ("open_pull", {"title": None, "body": None, "draft": False}, {}),
    ("ready", {"number": 7}, {}),
    ("merge_pull", {"method": "", "number": 7, "sha": TREE, "named": False}, {"needs_push": True}),
]


@pytest.mark.parametrize(("name", "arguments", "result"), RELEASED)
def test_released_data_loads_and_is_stored_unchanged(name, arguments, result):
    kind = kinds.KINDS[name]
    assert kind.arguments.load(arguments).dump() == arguments
    assert kind.result.load(result).dump() == result


def test_a_row_without_a_version_loads(idle, owner):
    operation = sync_task(idle, by=owner)
    with connection.cursor() as cursor:
        stored = ['{"release": true}', '{"needs_sync": true}']
        cursor.execute("UPDATE tasks_operation SET arguments = %s, result = %s", stored)
    assert (fresh(operation).is_automatic, fresh(operation).next_step) == (True, "sync")


def test_a_step_that_the_release_stored_gets_the_defaults_of_newer_fields():
    class Resumed:
        def step(self, name, work):
            return {"commit": TREE, "warnings": ["Large."]}

    pushed = git_step(Resumed(), "push", git.Pushed, pytest.fail)
    assert (pushed.commit, pushed.warnings, pushed.is_new) == (TREE, ["Large."], True)


def test_a_follow_up_stores_only_ids(task):
    with pytest.raises(ValidationError), transaction.atomic():
        FollowUp.objects.create(task=task, sent_checks=["build"])
    assert fresh(FollowUp.objects.create(task=task, sent_checks=[2**40])).sent_checks == [2**40]
