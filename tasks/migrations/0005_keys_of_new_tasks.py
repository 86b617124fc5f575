"""The key that created a task is kept apart from the keys of messages, as `key_on_route` does."""

from hashlib import sha256

from django.db import migrations
from django.db.migrations.state import StateApps


def set_keys_apart(apps: StateApps, schema_editor: object) -> None:
    Task, Turn = (apps.get_model("tasks", name) for name in ("Task", "Turn"))
    for task_id in list(Task.objects.values_list("pk", flat=True)):
        first = Turn.objects.filter(session__task=task_id).order_by("created_at").first()
        if first and first.idempotency_key:
            key = sha256(f"new task {first.idempotency_key}".encode()).hexdigest()
            Turn.objects.filter(pk=first.pk).update(idempotency_key=key)


class Migration(migrations.Migration):
    dependencies = [("tasks", "0004_keys_per_person")]

    operations = [migrations.RunPython(set_keys_apart, migrations.RunPython.noop)]
