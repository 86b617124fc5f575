"""Saves changes to many rows, cheaply enough for the runner to do it with every commit."""

from collections.abc import Sequence

from django.db import connection
from django.db.models import Model


def update_rows(rows: Sequence[Model], names: Sequence[str]) -> None:
    """Save the named fields of the rows, with one prepared statement.

    Django's `bulk_update` builds an expression for each value, which takes longer than the update.
    """
    if not rows:
        return
    meta, quoted = rows[0]._meta, connection.ops.quote_name
    fields = [field for field in meta.concrete_fields if field.name in names] + [meta.pk]
    *changes, key = (f"{quoted(str(field.column))} = %s" for field in fields)
    values = [
        [field.get_db_prep_save(getattr(row, field.attname), connection) for field in fields]
        for row in rows
    ]
    with connection.cursor() as cursor:
        statement = f"UPDATE {quoted(meta.db_table)} SET {', '.join(changes)} WHERE {key}"
        cursor.executemany(statement, values)
