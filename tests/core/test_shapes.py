import json

import pytest
from django.apps import apps
from django.db import connection, models, transaction
from pydantic import ValidationError

from foundry.core.job_step import JobStep
from foundry.core.jobs import enqueue
from foundry.core.models import Job
from foundry.core.shapes import ShapedField, UnknownVersion

pytestmark = pytest.mark.django_db

STEP = {"name": "push", "attempt": 1, "result": {"commit": "abc"}}


@pytest.fixture
def jobs():
    return Job.objects.filter(pk=enqueue("core.prune_jobs", "a key").pk)


def write_column(jobs, steps):
    with connection.cursor() as cursor:
        query = "UPDATE core_job SET steps = %s WHERE id = %s"
        cursor.execute(query, [json.dumps(steps), jobs.values_list("pk", flat=True).get()])


def read_column(jobs):
    with connection.cursor() as cursor:
        cursor.execute("SELECT steps FROM core_job WHERE id = %s", [jobs.get().pk])
        return json.loads(cursor.fetchone()[0])


def test_every_json_column_has_a_shape():
    own = [model for model in apps.get_models() if not model.__module__.startswith("django")]
    columns = [
        field
        for model in own
        for field in model._meta.concrete_fields
        if isinstance(field, models.JSONField) and not model.__module__.startswith("allauth")
    ]
    assert len(columns) > 30
    assert [str(field) for field in columns if not isinstance(field, ShapedField)] == []


def test_the_version_is_stored_and_never_seen(jobs):
    jobs.update(steps=[STEP])
    assert read_column(jobs) == [STEP | {"_version": 1}]
    assert jobs.get().steps == [STEP]
    assert jobs.values_list("steps", flat=True).get() == [STEP]


def test_a_row_without_a_version_loads_unchanged(jobs):
    write_column(jobs, [STEP | {"forgotten": True}])
    assert JobStep.load(jobs.get().steps[0]).dump() == STEP | {"forgotten": True}


def test_an_older_version_is_upgraded_once(jobs, monkeypatch):
    write_column(jobs, [STEP])
    monkeypatch.setattr(JobStep, "UPGRADES", [lambda step: step | {"attempt": step["attempt"] + 1}])
    jobs.get().save()
    assert read_column(jobs) == [STEP | {"attempt": 2, "_version": 2}]
    assert jobs.get().steps == [STEP | {"attempt": 2}]


def test_a_newer_version_is_refused_with_the_remedy(jobs):
    write_column(jobs, [STEP | {"_version": 2}])
    with pytest.raises(UnknownVersion, match=r"core.Job.steps .* version 2.* upgrade this one"):
        jobs.get()


def test_a_wrong_value_is_not_saved_or_quoted(jobs):
    with pytest.raises(ValidationError, match="attempt") as refusal, transaction.atomic():
        jobs.update(steps=[STEP | {"attempt": "s3cret"}])
    assert "s3cret" not in str(refusal.value)
    assert jobs.get().steps == []


def test_queries_see_inside_as_usual(jobs):
    jobs.update(steps=[STEP])
    assert jobs.filter(steps__0__name="push").values_list("steps__0__result").get() == (
        STEP["result"],
    )
