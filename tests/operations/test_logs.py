import asyncio
import io
import json
import logging

import pytest
from django.db import connections
from django.test import Client

from foundry.core import logs
from foundry.core.jobs import enqueue
from tasks.turns.runner.database import in_database
from tasks.turns.runner.follower import Follower
from tasks.turns.runner.group_commit import Committer
from tests.support.jobs import drain
from tests.support.tasks import begin

logger = logging.getLogger("foundry.example")


@pytest.fixture
def logged(monkeypatch):
    """Gives what was logged so far, as plain text and as JSON records."""
    monkeypatch.setenv("FOUNDRY_OPENAI_API_KEY", "a-key-of-no-known-shape\n")
    monkeypatch.setenv("DATABASE_URL", "postgres://foundry:long%20pass%20word@db/foundry")
    monkeypatch.setenv("FOUNDRY_STORAGE_OPTIONS", '{"secret_key": "the-key-to-the-bucket"}')
    handlers = [logging.StreamHandler(io.StringIO()) for _ in range(2)]
    formatters = [logs.PlainFormatter(), logs.JsonFormatter("worker")]
    for handler, formatter in zip(handlers, formatters, strict=True):
        handler.setFormatter(formatter)
        logging.root.addHandler(handler)

    def read():
        plain, lines = (handler.stream.getvalue() for handler in handlers)
        return plain, [json.loads(line) for line in lines.splitlines()]

    yield read
    for handler in handlers:
        logging.root.removeHandler(handler)


def fault(*arguments, **options):
    raise RuntimeError("Out of order")


def test_a_jobs_lines_name_it_and_its_task(db, logged, monkeypatch):
    monkeypatch.setattr("foundry.core.tallies.merge", fault)
    job = enqueue("core.merge_tallies", "task:7")
    drain()
    logger.warning("Afterwards")

    plain, (failure, afterwards) = logged()
    assert f"[job={job.pk} task=7]: " in plain
    assert (failure["job"], failure["task"], failure["role"]) == (str(job.pk), "7", "worker")
    assert failure["traceback"].endswith("RuntimeError: Out of order")
    assert "job" not in afterwards


@pytest.mark.django_db(transaction=True)
def test_a_turns_lines_name_it_and_its_task(session, logged, monkeypatch):
    monkeypatch.setattr("tasks.turns.runner.follower.cloned_sandbox", fault)
    agent = begin(session)

    async def follow():
        await Follower(agent.lease, Committer()).run()
        await in_database(connections.close_all)

    asyncio.run(follow())
    (failure,) = logged()[1]
    assert (failure["task"], failure["turn"]) == (str(session.task_id), str(agent.turn.pk))


def test_a_failed_request_names_its_task_and_not_a_links_secret(task, owner, logged, monkeypatch):
    monkeypatch.setattr("foundry.core.middleware.SignInRequiredMiddleware.process_view", fault)
    client = Client(raise_request_exception=False)
    client.get(task.get_absolute_url())
    client.get("/sign-in/the-secret-of-a-link/")

    plain, (page, link) = logged()
    assert page["task"] == str(task.pk)
    assert link["message"] == "Internal Server Error: /sign-in/[hidden]/"
    assert "the-secret" not in plain


@pytest.mark.parametrize(
    ("text", "secret"),
    [
        ("The key {} was refused", "a-key-of-no-known-shape"),
        ("Signed with {}", "the-key-to-the-bucket"),
        ("password={} failed", "long pass word"),
        ("https://me:{}@git.example.com/app.git", "p@ss"),
        ("redis://:{}@cache:6379", "pw"),
        ("token {}.", "foundry_" + "aB-_" * 11),
        ("{}", "ghs_" + "aB3" * 12),
        (f"ghs_7_{'h' * 36}.{'p' * 400}.{{}}", "aB-_" * 20),
        ("{}", "sk-ant-" + "aB3" * 12),
        ("Authorization: Bearer {}", "aB3." * 8),
        ("-----BEGIN RSA PRIVATE KEY-----\n{}\n-----END RSA PRIVATE KEY-----", "MIIE" * 9),
    ],
)
def test_secrets_stay_out_of_messages_and_tracebacks(logged, text, secret):
    said = text.format(secret)
    logger.error("It said: %s", said, exc_info=ValueError(said))
    assert secret not in str(logged())
    assert logged()[0].count(logs.HIDDEN) == 2


def test_ordinary_text_is_left_alone(logged):
    text = "foundry_session of task-0123456789abcdef0123 at http://127.0.0.1:8000/a@b"
    logger.warning(text)
    assert logged()[1][0]["message"] == text
