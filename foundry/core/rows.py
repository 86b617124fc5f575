"""Reads and saves many rows, cheaply enough for the runner to do it with every commit.

The ORM takes longer to compile each of these statements than the database takes to run it.
"""

from collections.abc import Sequence
from typing import Any, TypeVar
from uuid import UUID

from django.db import DEFAULT_DB_ALIAS, connection, connections
from django.db.models import Field, Model

Row = TypeVar("Row", bound=Model)


def select_rows(model: type[Row], statement: str, ids: Sequence[UUID]) -> list[Row]:
    """Run a SELECT in which `{ids}` stands for a list of UUIDs. Unselected fields are deferred."""
    if not ids:
        return []
    places = ", ".join(["%s"] * len(ids))
    # SQLite stores a UUID as its digits, which PostgreSQL accepts too.
    return list(model._base_manager.raw(statement.format(ids=places), [each.hex for each in ids]))


def insert_rows(rows: Sequence[Model]) -> None:
    """Insert rows with one prepared statement. They do not learn their automatic keys."""
    if not rows:
        return
    meta, quoted = rows[0]._meta, connection.ops.quote_name
    fields = [field for field in meta.concrete_fields if field is not meta.auto_field]
    columns = ", ".join(quoted(str(field.column)) for field in fields)
    places = ", ".join(["%s"] * len(fields))
    _execute(f"INSERT INTO {quoted(meta.db_table)} ({columns}) VALUES ({places})", rows, fields)


def update_rows(rows: Sequence[Model], names: Sequence[str]) -> None:
    """Save the named fields of the rows, with one prepared statement."""
    if not rows:
        return
    meta, quoted = rows[0]._meta, connection.ops.quote_name
    fields = [field for field in meta.concrete_fields if field.name in names] + [meta.pk]
    *changes, key = (f"{quoted(str(field.column))} = %s" for field in fields)
    _execute(f"UPDATE {quoted(meta.db_table)} SET {', '.join(changes)} WHERE {key}", rows, fields)


def _execute(statement: str, rows: Sequence[Model], fields: "Sequence[Field[Any, Any]]") -> None:
    # `connection` is a proxy, which would look the connection up again for each value.
    database = connections[DEFAULT_DB_ALIAS]
    values = [
        [field.get_db_prep_save(getattr(row, field.attname), database) for field in fields]
        for row in rows
    ]
    with database.cursor() as cursor:
        cursor.executemany(statement, values)
