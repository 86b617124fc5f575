"""Recovers changes of owner from the audit log, and settles requests that nobody waits on."""

from django.db import migrations
from django.db.migrations.state import StateApps
from django.db.models import Exists, OuterRef
from django.utils import timezone


def recover_handovers(apps: StateApps, schema_editor: object) -> None:
    Handover, Task = (apps.get_model("tasks", name) for name in ("Handover", "Task"))
    people = dict(apps.get_model("users", "User").objects.values_list("email", "pk"))
    tasks = {str(pk) for pk in Task.objects.filter(handovers=None).values_list("pk", flat=True)}
    entries = apps.get_model("auditlog", "AuditEntry").objects.filter(action="task.taken_over")
    Handover.objects.bulk_create(
        (
            Handover(task_id=entry.subject_id, previous_owner_id=previous, at=entry.at)
            for entry in entries.order_by("pk").iterator()
            if entry.subject_id in tasks and (previous := people.get(entry.details.get("previous")))
        ),
        batch_size=200,
    )


def settle_requests(apps: StateApps, schema_editor: object) -> None:
    waiting = apps.get_model("tasks", "Session").objects.filter(
        pk=OuterRef("session_id"), status="needs_input", task__owner=OuterRef("user_id")
    )
    unread = apps.get_model("users", "Notification").objects.filter(read_at=None)
    unread.filter(~Exists(waiting), kind="needs_input").update(read_at=timezone.now())


class Migration(migrations.Migration):
    dependencies = [
        ("auditlog", "0001_initial"),
        ("tasks", "0007_handovers"),
        ("users", "0001_initial"),
    ]

    operations = [
        migrations.RunPython(recover_handovers, migrations.RunPython.noop),
        migrations.RunPython(settle_requests, migrations.RunPython.noop),
    ]
