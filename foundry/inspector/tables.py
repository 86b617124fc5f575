"""Reads any model's rows, using only queries that its indexes support."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, cast

from django.apps import apps
from django.contrib import admin
from django.db import models
from django.db.models import Model, QuerySet
from django.http import Http404, HttpRequest
from django.utils.text import capfirst

from foundry.core.paging import PAGE_SIZE, Page, paginate
from foundry.core.text import storable
from foundry.inspector.secrecy import is_shown, scrubbed

Field: TypeAlias = "models.Field[Any, Any]"

# The most rows that are counted, or sorted without an index.
MOST_SCANNED = 5_000
MOST_COLUMNS = 7
SEARCHED = ("name", "title", "email", "slug", "branch", "provider_id")
# These references are plain ids, not foreign keys, because an app may not refer to a higher one and
# an audit entry outlives its subject.
BARE_IDS = {
    "organization_id": "organizations.Organization",
    "session_id": "tasks.Session",
    "task_id": "tasks.Task",
    "organizations.TaskSummary.id": "tasks.Task",
}


@dataclass(frozen=True)
class Reference:
    """A value that names a row. In JSON it is just the id."""

    table: str
    id: object


class Table(admin.ModelAdmin):  # type: ignore[type-arg]
    """One model's table. The stock admin pages are not used, as they count and sort all rows."""

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Model | None = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Model | None = None) -> bool:
        return False

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return super().get_queryset(request).only(*(field.name for field in self.shown))

    def get_search_fields(self, request: HttpRequest) -> list[str]:
        return [field.name for field in self.shown if field.name in SEARCHED]

    def find(self, request: HttpRequest, pk: str) -> Model | None:
        return cast(Model | None, self.get_object(request, storable(pk)))

    @property
    def label(self) -> str:
        return self.opts.label_lower

    @property
    def title(self) -> str:
        return str(capfirst(self.opts.verbose_name_plural))

    @cached_property
    def shown(self) -> list[Field]:
        return list(filter(is_shown, self.opts.concrete_fields))

    @cached_property
    def hidden(self) -> list[str]:
        return [field.name for field in self.opts.concrete_fields if field not in self.shown]

    @cached_property
    def time_field(self) -> Field | None:
        """The field that says when a row was created or last changed."""
        times = (field for field in self.shown if isinstance(field, models.DateTimeField))
        return next((field for field in times if field.has_default() and not field.null), None)

    def columns(self, without: Field | None = None) -> list[Field]:
        """The columns of the list: the primary key, short values, references and the time."""
        long = (models.JSONField, models.TextField, models.FileField)
        taken = (self.opts.pk, self.time_field, without)
        short = [each for each in self.shown if not isinstance(each, long) and each not in taken]
        short.sort(key=lambda field: target_of(field) is not None)
        return [
            self.opts.pk,
            *short[: MOST_COLUMNS - 2],
            *([self.time_field] if self.time_field else []),
        ]

    def values(self, row: Model, fields: list[Field] | None = None) -> dict[str, Any]:
        return {field.attname: self._value(row, field) for field in fields or self.shown}

    def _value(self, row: Model, field: Field) -> Any:
        value = getattr(row, field.attname)
        target = self.model if field.primary_key else target_of(field)
        if value is not None and target and admin.site.is_registered(target):
            return Reference(target._meta.label_lower, value)
        return scrubbed(value.name if isinstance(field, models.FileField) else value)

    @cached_property
    def indexed_references(self) -> dict[str, Field]:
        """The indexed references, by which rows may be filtered. Any other would scan the table."""
        leading = {columns[0] for columns, _ in self._indexes()}
        return {
            field.attname: field
            for field in self.shown
            if target_of(field) and (field.db_index or field.unique or field.name in leading)  # type: ignore[attr-defined]
        }

    def page(
        self,
        rows: QuerySet[Any],
        *,
        within: Field | None = None,
        after: str | None = None,
        size: int = PAGE_SIZE,
    ) -> Page[Any]:
        """One page of rows, newest first unless that would sort many rows without an index."""
        order = self._indexed_order(within)
        if (
            not order
            and self.time_field
            and self.opts.auto_field is None
            and count(rows) <= MOST_SCANNED
        ):
            order = [f"-{self.time_field.name}", "-pk"]
        return paginate(rows, *order or ["-pk"], after=after, size=size)

    def _indexed_order(self, within: Field | None) -> list[str]:
        rising = (models.IntegerField, models.DateTimeField)
        for columns, unique in self._indexes():
            if within and columns[0] != within.name:
                continue
            rest = [self.opts.get_field(name) for name in columns[bool(within) :]]
            in_sequence = (
                bool(rest)
                and isinstance(rest[0], rising)
                and (within or rest[0] == self.time_field)
            )
            plain = all(each in self.shown and not (each.null or each.is_relation) for each in rest)
            if in_sequence and plain and (unique or rest[-1] == self.opts.pk):
                return [f"-{field.name}" for field in rest]
        return []

    def _indexes(self) -> Iterator[tuple[list[str], bool]]:
        """The columns of each index that covers every row, and whether it is unique."""
        uniques = [
            each for each in self.opts.constraints if isinstance(each, models.UniqueConstraint)
        ]
        for index in [*self.opts.indexes, *uniques]:
            if index.fields and index.condition is None:
                yield [name.lstrip("-") for name in index.fields], index in uniques


def count(rows: QuerySet[Any]) -> int:
    """Count the rows, but stop at `MOST_SCANNED` + 1."""
    return rows.order_by()[: MOST_SCANNED + 1].count()


def clean_id(field: Field, typed: str) -> object:
    column = field.target_field if isinstance(field, models.ForeignKey) else field
    column.run_validators(value := column.to_python(typed))
    return value


def target_of(field: Field) -> type[Model] | None:
    if isinstance(field, models.ForeignKey):
        return field.target_field.model
    label = BARE_IDS.get(str(field)) or BARE_IDS.get(field.name)
    return apps.get_model(label) if label else None


def table_of(model: type[Model]) -> Table:
    return cast(Table, admin.site.get_model_admin(model))


def tables() -> list[Table]:
    return [table_of(model) for model in apps.get_models() if admin.site.is_registered(model)]


def access_table(label: str) -> Table:
    for table in tables():
        if table.label == label:
            return table
    raise Http404


def references_to(model: type[Model]) -> list[tuple[Table, Field]]:
    return [
        (table, field)
        for table in tables()
        for field in table.indexed_references.values()
        if target_of(field) is model
    ]
