"""Dumps every table, as it is stored and as this version's models read it. It changes nothing."""

import json
import sys
import warnings

import django
from django.apps import apps
from django.conf import settings
from django.db import connection, models, transaction
from django.utils.module_loading import import_string


def json_fields(model):
    return [field for field in model._meta.concrete_fields if isinstance(field, models.JSONField)]


def stored(model):
    """By SQL, so that no field of either version converts a value."""
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT * FROM {connection.ops.quote_name(model._meta.db_table)}")
        columns = [column[0] for column in cursor.description]
        rows = [dict(zip(columns, row, strict=True)) for row in cursor.fetchall()]
    for row in rows:
        for field in json_fields(model):
            if isinstance(text := row[field.column], str):
                row[field.column] = json.loads(text)
    return {str(row[model._meta.pk.column]): row for row in rows}


def through_its_shape(field, value):
    """A field with a shape may leave the check to others, so it is made here."""
    if value is None or not hasattr(field, "adapter"):
        return value
    loaded = field.adapter.validate_python(value)
    return field.adapter.dump_python(loaded, mode="json", exclude_unset=True, by_alias=True)


def saved_again(model):
    """What would be stored after loading each row and saving its JSON fields."""
    with transaction.atomic():
        for row in model._base_manager.all():
            values = {
                field.name: through_its_shape(field, getattr(row, field.name))
                for field in json_fields(model)
            }
            if values:
                model._base_manager.filter(pk=row.pk).update(**values)
        rows = stored(model)
        transaction.set_rollback(True)
    return rows


def secrets_in(rows):
    unseal = import_string("foundry.core.secrets.unseal")
    return {
        f"{key}.{column}": unseal(value)
        for key, row in rows.items()
        for column, value in row.items()
        if column.startswith("sealed_") and value
    }


def or_error(read, *arguments):
    """One table that cannot be read must not hide the others."""
    try:
        return read(*arguments)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def dump(model):
    fields = model._meta.concrete_fields
    return {
        "is_foundrys": model._meta.app_config.name
        in settings.INSTALLED_APPS[: settings.INSTALLED_APPS.index("foundry.core") + 1],
        "json_columns": [field.column for field in json_fields(model)],
        "choices": {field.column: list(dict(field.choices)) for field in fields if field.choices},
        "rows": (rows := stored(model)),
        "saved_again": or_error(saved_again, model),
        "secrets": or_error(secrets_in, rows),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    django.setup()
    tables = (each for each in apps.get_models(include_auto_created=True) if not each._meta.proxy)
    json.dump({model._meta.label: dump(model) for model in tables}, sys.stdout, default=str)
