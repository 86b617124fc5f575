"""Dumps and loads rows as JSON Lines, using the models as of a given set of migrations.

Django's own fixtures cut times to the millisecond, know only today's models, and save row by row.
"""

import base64
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from functools import partial
from itertools import islice
from typing import IO, Any

from django.db import DEFAULT_DB_ALIAS, connection, connections, models, transaction
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.migrations.executor import MigrationExecutor
from django.db.migrations.loader import MigrationLoader
from django.db.migrations.recorder import MigrationRecorder
from django.db.migrations.state import ProjectState
from django.utils.duration import duration_iso_string

from foundry.backups.format import Table
from foundry.core.schema import Migration

Model = type[models.Model]
# A row can be as large as a megabyte.
BATCH = 100


@contextmanager
def snapshot() -> Iterator[None]:
    """A read transaction: all reads see the database at one moment, and block no writer."""
    connection.ensure_connection()
    # On SQLite, Foundry's transactions otherwise begin by taking the one write lock.
    backend = vars(connections[DEFAULT_DB_ALIAS])
    mode, backend["transaction_mode"] = backend.get("transaction_mode"), None
    try:
        with transaction.atomic():
            if connection.vendor == "postgresql":
                _execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            yield
    finally:
        backend["transaction_mode"] = mode


def models_at(migrations: Iterable[Migration]) -> dict[str, Model]:
    loader = MigrationLoader(None)
    return _models_of(loader.project_state(sorted(set(migrations) & set(loader.graph.nodes))))


def dump(model: Model, file: IO[bytes]) -> Table:
    columns = [field.attname for field in model._meta.local_concrete_fields if not field.generated]
    rows = 0
    for row in model._base_manager.order_by().values_list(*columns).iterator(BATCH):
        file.write(json.dumps(row, default=_as_text, separators=(",", ":")).encode() + b"\n")
        rows += 1
    return Table(columns=columns, rows=rows, last_id=_last_id(model))


def rebuild_at(migrations: Iterable[Migration]) -> dict[str, Model]:
    """Drop Foundry's tables, and make them as they were after these migrations."""
    ours = {
        *connection.introspection.django_table_names(),
        MigrationRecorder.Migration._meta.db_table,
    }
    with connection.schema_editor() as editor:
        for table in ours & set(connection.introspection.table_names()):
            editor.execute(editor.sql_delete_table % {"table": editor.quote_name(table)})
    executor = MigrationExecutor(connection)
    graph, plan = executor.loader.graph, {}
    for target in sorted(set(migrations) & set(graph.nodes)):
        plan.update(dict.fromkeys(graph.forwards_plan(target)))
    state = executor.migrate([], plan=[(graph.nodes[key], False) for key in plan])
    if connection.vendor == "postgresql":
        # After a foreign key is added, PostgreSQL checks it immediately for the rest of the
        # transaction.
        _execute("SET CONSTRAINTS ALL DEFERRED")
    return _models_of(state)


def load(model: Model, table: Table, file: IO[bytes]) -> None:
    by_column = {field.attname: field for field in model._meta.local_concrete_fields}
    fields = [by_column[column] for column in table.columns]
    quote = connection.ops.quote_name
    name, columns = quote(model._meta.db_table), ", ".join(quote(str(f.column)) for f in fields)
    insert = f"INSERT INTO {name} ({columns}) VALUES ({', '.join(['%s'] * len(fields))})"
    # A migration may have put rows into the table.
    _execute(f"DELETE FROM {name}")
    # Use the connection itself, not Django's proxy, which would be resolved for every value.
    prepare = partial(_for_database, connections[DEFAULT_DB_ALIAS])
    with connection.cursor() as cursor:
        while lines := list(islice(file, BATCH)):
            rows = [list(map(prepare, fields, json.loads(line))) for line in lines]
            cursor.executemany(insert, rows)
    if table.last_id:
        _set_last_id(model, table.last_id)


def _models_of(state: ProjectState) -> dict[str, Model]:
    return {
        model._meta.label_lower: model
        for model in state.apps.get_models(include_auto_created=True)
        if model._meta.managed and not model._meta.proxy
    }


def _as_text(value: object) -> str:
    """A value as text that the field's `to_python` can read."""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return duration_iso_string(value)
    if isinstance(value, bytes | memoryview):
        return base64.b64encode(value).decode()
    return str(value)


def _for_database(backend: BaseDatabaseWrapper, field: "models.Field[Any, Any]", value: Any) -> Any:
    if value is None and isinstance(field, models.JSONField) and not field.null:
        return backend.ops.adapt_json_value(None, field.encoder)
    return field.get_db_prep_save(value if value is None else field.to_python(value), backend)


def _last_id(model: Model) -> int | None:
    if not (field := model._meta.auto_field):
        return None
    table = model._meta.db_table
    if connection.vendor == "sqlite":
        given = _execute("SELECT seq FROM sqlite_sequence WHERE name = %s", table)
    else:
        sequence = "pg_get_serial_sequence(quote_ident(%s), %s)"
        given = _execute(f"SELECT pg_sequence_last_value({sequence})", table, field.column)
    # A row inserted with an explicit id does not advance PostgreSQL's sequence.
    highest = model._base_manager.aggregate(last=models.Max("pk"))["last"]
    return max(given or 0, highest or 0) or None


def _set_last_id(model: Model, last_id: int) -> None:
    table = model._meta.db_table
    if connection.vendor == "sqlite":
        _execute("DELETE FROM sqlite_sequence WHERE name = %s", table)
        _execute("INSERT INTO sqlite_sequence VALUES (%s, %s)", table, last_id)
    else:
        sequence = "pg_get_serial_sequence(quote_ident(%s), %s)"
        _execute(f"SELECT setval({sequence}, %s)", table, model._meta.pk.column, last_id)


def _execute(sql: str, *parameters: Any) -> Any:
    """Returns the first value of the answer, if there is one."""
    with connection.cursor() as cursor:
        cursor.execute(sql, parameters)
        row = cursor.fetchone() if cursor.description else None
    return row[0] if row else None
