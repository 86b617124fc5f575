import time
from datetime import timedelta

import pytest
from django.db import connection, transaction
from django.test.utils import CaptureQueriesContext
from django.utils import timezone
from prometheus_client.parser import text_string_to_metric_families
from redis import RedisError

from foundry.core import connections, tallies
from foundry.core.jobs import enqueue, queue
from foundry.core.jobs.pruning import prune_jobs
from foundry.core.models import Job, Tally
from githubdata.quota import QUOTAS, note_quota
from sandboxes.models import Sandbox
from tests.support.jobs import drain
from tests.support.tasks import play
from users.actions.tokens import create_api_token

pytestmark = pytest.mark.usefixtures("valkey")

JOB = "core.merge_tallies"
DONE = {"name": JOB, "outcome": "done"}


def bearer(user):
    return {"Authorization": f"Bearer {create_api_token(user, 'Prometheus', by=user)}"}


@pytest.fixture
def metric(client, owner):
    """Scrapes, and gives one sample's value, or None."""
    headers = bearer(owner)

    def value(sample, /, **labels):
        families = text_string_to_metric_families(client.get("/metrics", headers=headers).text)
        samples = [each for family in families for each in family.samples]
        wanted = (f"foundry_{sample}", labels)
        return next((each.value for each in samples if (each.name, each.labels) == wanted), None)

    return value


def test_only_an_administrators_token_reads_them(client, owner, teammate):
    client.force_login(owner)
    for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer"}):
        assert client.get("/metrics", headers=headers).status_code == 401
    assert client.get("/metrics", headers=bearer(teammate)).status_code == 403
    response = client.get("/metrics", headers=bearer(owner))
    assert response["Content-Type"].startswith("text/plain; version=0.0.4")


def test_the_queue_shows_its_depth_and_the_longest_wait(metric):
    assert metric("jobs", lane="quick", state="ready") == 0
    waiting, *_ = (enqueue(JOB, "a") for _ in range(3))
    Job.objects.filter(pk=waiting.pk).update(due_at=timezone.now() - timedelta(hours=1))
    assert queue.claim(enqueue(JOB, "b"), "test")
    enqueue(JOB, "c", delay=timedelta(hours=1))

    states = {"ready": 1, "behind": 2, "running": 1, "scheduled": 1}
    assert {state: metric("jobs", lane="quick", state=state) for state in states} == states
    assert 3600 <= metric("job_wait_seconds", lane="quick") < 7200
    assert metric("job_wait_seconds", lane="slow") == 0


def test_counts_outlive_the_jobs_that_they_count(metric):
    for _ in range(3):
        enqueue(JOB, "a")
    drain()
    Job.objects.update(finished_at=timezone.now() - timedelta(days=99))
    assert prune_jobs(None) == 3
    assert metric("job_duration_seconds_count", **DONE) == 3


def test_merging_changes_no_figure(metric, monkeypatch):
    monkeypatch.setattr(tallies, "BATCH", 10)
    now = timezone.now()
    for seconds in [-5, 1, 2, 9999] * 8:
        tallies.tally("job", JOB, "done", now - timedelta(seconds=seconds), now)

    def figures():
        ends = ("0.1", "1.0", "5.0", "3600.0", "+Inf")
        buckets = [metric("job_duration_seconds_bucket", **DONE, le=end) for end in ends]
        return buckets, metric("job_duration_seconds_sum", **DONE)

    assert figures() == ([8, 16, 24, 24, 32], 8 * 10_002)
    tallies.merge()
    assert figures() == ([8, 16, 24, 24, 32], 8 * 10_002)
    assert Tally.objects.count() == 4


def test_a_turn_counts_once_it_has_ended_for_good(metric, session):
    with transaction.atomic():
        play(session)
        transaction.set_rollback(True)
    assert metric("turns", state="starting") == 1
    play(session, outcome="failed", error="No luck.")
    assert metric("turns", state="starting") == 0
    assert metric("turn_duration_seconds_count", agent="claude", outcome="failed") == 1
    assert metric("turn_duration_seconds_count", agent="claude", outcome="done") is None


def test_sandboxes_are_counted_by_state(metric):
    for number, status in enumerate(["running", "asleep", "asleep", "destroyed"]):
        Sandbox.objects.create(provider="local", provider_id=number, status=status)
    states = {"running": 1, "asleep": 2, "failed": 0, "destroyed": None}
    assert {state: metric("sandboxes", state=state) for state in states} == states


def test_connections_and_quotas_come_from_any_process(metric, valkey):
    connections._swap(None, connections.Connection("terminal", 1))
    for installation, reset in ((1, time.time() + 3600), (2, time.time() - 1)):
        said = {"Remaining": "12", "Limit": "5000", "Reset": str(int(reset))}
        note_quota(installation, {f"X-RateLimit-{name}": value for name, value in said.items()})
    try:
        assert metric("connections", kind="terminal") == 1
        assert metric("github_quota_remaining", installation="1", resource="core") == 12
        assert metric("github_quota_remaining", installation="2", resource="core") == 5000
    finally:
        valkey.delete(connections.ENTRIES, QUOTAS)


def test_the_rest_is_there_while_redis_is_away(metric, monkeypatch, valkey):
    def refuse(*arguments, **options):
        raise RedisError

    monkeypatch.setattr(valkey, "execute_command", refuse)
    assert metric("redis_up") == 0
    assert metric("connections", kind="page") is None
    assert metric("jobs", lane="slow", state="ready") == 0


def test_finished_jobs_are_never_read(metric):
    now = timezone.now()
    Job.objects.bulk_create(
        Job(name=JOB, key="a", status="done", place="gone", lane="quick", due_at=now)
        for _ in range(3_000)
    )
    with CaptureQueriesContext(connection) as queries:
        metric("redis_up")
    of_jobs = [query["sql"] for query in queries if '"core_job"' in query["sql"]]
    assert of_jobs
    with connection.cursor() as cursor:
        if connection.vendor == "postgresql":
            cursor.execute("ANALYZE core_job")
        for sql in of_jobs:
            cursor.execute(f"{connection.ops.explain_prefix} {sql}")
            plan = str(cursor.fetchall())
            assert "SCAN core_job" not in plan
            assert "Seq Scan" not in plan
