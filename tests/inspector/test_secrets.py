"""No page or JSON holds a secret. A new model is covered without being named."""

import itertools
from datetime import timedelta
from uuid import uuid4

import pytest
from django.apps import apps
from django.conf import settings
from django.db import IntegrityError, connection, models, transaction
from django.test.utils import CaptureQueriesContext, isolate_apps
from django.utils import timezone

from foundry.core.jobs import enqueue
from foundry.core.models import Job
from foundry.core.secrets import seal
from foundry.inspector import secrecy
from foundry.inspector.actors import KINDS
from foundry.inspector.tables import tables
from users.actions.tokens import create_api_token

MARK = "Zq7x"
TEXT = (models.CharField, models.TextField, models.JSONField, models.FileField)
# Written apart from the inspector's own list, so that a slip there shows here.
SUSPECT = ("sealed", "secret", "passw", "digest", "token", "credential", "hash", "private", "key")
NOT_SECRET = {
    "core.Job.key",
    "organizations.Repository.host_keys",
    "organizations.Repository.public_key",
    "users.SigningKey.public_key",
}
numbers = itertools.count(1000)


def is_library(model):
    return model.__module__.startswith(("django.", "django_", "allauth."))


def must_hide(field):
    named = any(word in field.name for word in SUSPECT) and str(field) not in NOT_SECRET
    return isinstance(field, TEXT) and (
        named or is_library(field.model) or not secrecy.is_shown(field)
    )


def example(field):
    number = next(numbers)
    if field.is_relation:
        return seeded(field.related_model, fresh=field.unique)
    if field.choices:
        return field.choices[0][0]
    text = f"{MARK if must_hide(field) else 'x'}{number}"[: field.max_length]
    for kind, value in [
        # An expression is saved without the check of the field's shape.
        (models.JSONField, models.Value(text, models.JSONField())),
        (TEXT, text),
        ((models.BooleanField, models.DecimalField), 0),
        (models.DateField, timezone.now()),
        (models.DurationField, timedelta()),
        (models.UUIDField, uuid4()),
        (models.BinaryField, MARK.encode()),
    ]:
        if isinstance(field, kind):
            return value
    return number


def seeded(model, *, fresh=False):
    """A row with the mark in all that must be hidden."""
    if not fresh and (row := model._base_manager.first()):
        return row
    fields = [field for field in model._meta.concrete_fields if field is not model._meta.auto_field]
    needed = [each for each in fields if must_hide(each) or not (each.has_default() or each.null)]
    values = {field.name: example(field) for field in needed}
    # A check may ask for one of the optional values.
    for extra in [None, *(field for field in fields if field.null)]:
        more = {extra.name: example(extra)} if extra else {}
        try:
            with transaction.atomic():
                return model._base_manager.bulk_create([model(**values | more)])[0]
        except IntegrityError as error:
            refusal = error
    return model._base_manager.first() or pytest.fail(f"No row of {model} fits: {refusal}")


def test_no_page_shows_or_reads_a_hidden_field_of_any_model(admin, owner):
    rows = {
        model: seeded(model, fresh=True) for model in apps.get_models() if not model._meta.proxy
    }
    owner.refresh_from_db()
    secrets = [MARK, owner.api_tokens.first().digest, admin.browser.session.session_key]
    paths = ["", "jobs/", "tables/", "actors/?q=x"]
    for kind in KINDS.values():
        paths += [f"actors/{kind.kind}/", f"actors/{kind.kind}/{rows[kind.model].pk}/"]
    paths.append(f"actors/user/{owner.pk}/")
    for table in tables():
        paths += [f"tables/{table.label}/", f"tables/{table.label}/{rows[table.model].pk}/"]
    for path in paths:
        with CaptureQueriesContext(connection) as queries:
            shown = admin.page(path) + str(admin.json(path))
        assert not [secret for secret in secrets if secret in shown], path
        if path.startswith("tables/"):
            assert not [query for query in queries if "sealed_" in query["sql"]], path
    sandbox = rows[KINDS["sandbox"].model]
    assert MARK in sandbox.sealed_token
    assert (
        admin.json(f"actors/sandbox/{sandbox.pk}/")["state"]["provider_id"] == sandbox.provider_id
    )


def test_foundrys_own_tables_are_listed_and_no_librarys():
    listed = {table.model for table in tables()}
    assert not any(map(is_library, listed))
    unlisted = [model for model in apps.get_models() if not (is_library(model) or model in listed)]
    assert not [model for model in unlisted if secrecy.is_shown(model._meta.pk)]
    assert not [field for table in tables() for field in table.shown if must_hide(field)]


@isolate_apps("tasks")
def test_a_field_that_nobody_has_thought_about_is_hidden():
    class Novel(models.Model):
        name = models.CharField(max_length=9)
        input_tokens = models.IntegerField()
        key = models.CharField(max_length=9)
        value = models.TextField()
        settings = models.JSONField()
        blob = models.BinaryField()
        token = models.CharField(max_length=9, choices=[("a", "a")])

        class Meta:
            app_label = "tasks"

        def __str__(self):
            return self.value

    shown = filter(secrecy.is_shown, Novel._meta.concrete_fields)
    assert [field.name for field in shown] == ["id", "name", "input_tokens"]


def test_a_secret_that_strayed_into_a_job_is_hidden(admin, owner, monkeypatch):
    monkeypatch.setattr(settings, "FOUNDRY_OPENAI_API_KEY", "of-no-known-shape")
    strays = [
        settings.SECRET_KEY,
        "of-no-known-shape",
        seal("anything"),
        create_api_token(owner, "Stray", by=owner),
        "sk-ant-" + "a" * 30,
        "ghs_" + "b" * 36,
    ]
    text = " ".join(strays) + f" https://x:{MARK}@git.example.com Bearer {MARK * 5}"
    text += f" ghs_7_{'h' * 36}.payload.{MARK}"
    job = enqueue("core.prune_jobs", key="k")
    step = {"name": "s", "result": [{"access_token": MARK, "kept": text}]}
    Job.objects.update(error=text, steps=[step], payload={"apiKey": MARK})
    for path in ("", f"jobs/{job.pk}/", f"tables/core.job/{job.pk}/"):
        shown = admin.page(path) + str(admin.json(path))
        assert "https://(hidden)@git.example.com" in shown
        assert not [stray for stray in [*strays, MARK] if stray in shown]
