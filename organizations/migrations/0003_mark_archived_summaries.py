from django.db import migrations
from django.db.backends.base.schema import BaseDatabaseSchemaEditor
from django.db.migrations.state import StateApps


def mark_archived(apps: StateApps, schema_editor: BaseDatabaseSchemaEditor) -> None:
    """Only the task knows: the summary of one that was unarchived after a merge looks the same."""
    database = schema_editor.connection.alias
    archived = apps.get_model("tasks", "Task").objects.using(database).exclude(archived_at=None)
    summaries = apps.get_model("organizations", "TaskSummary").objects.using(database)
    summaries.filter(pk__in=archived.values("pk")).update(archived=True)


class Migration(migrations.Migration):

    dependencies = [
        ("organizations", "0002_archived_summaries"),
        ("tasks", "0001_initial"),
    ]

    operations = [migrations.RunPython(mark_archived, migrations.RunPython.noop)]
