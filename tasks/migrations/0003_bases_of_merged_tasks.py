"""A task that was merged goes on from the commit that it pushed for that merge.

Every other task gets its base when its sandbox is next read.
"""

import re

from django.db import migrations
from django.db.migrations.state import StateApps

COLUMNS = ("old", "files", "truncated", "additions", "deletions")


def store_bases(apps: StateApps, schema_editor: object) -> None:
    Task, Changeset, LastMerge = (
        apps.get_model("tasks", name) for name in ("Task", "Changeset", "LastMerge")
    )
    for task in Task.objects.filter(first_merged_at__isnull=False).iterator():
        # After a sync the branch has the merged base itself.
        ended = task.operations.filter(kind__in=["merge", "sync"], status="done")
        last = ended.order_by("ended_at").last()
        if last is None or last.kind != "merge" or not (pushed := last.result.get("known_commit")):
            continue
        Task.objects.filter(pk=task.pk).update(base_commit=pushed)
        merged = Changeset.objects.filter(task=task, new=last.result.get("pushed_tree", ""))
        commit = re.search(r"(\w+)\.$", last.result.get("summary", ""))
        LastMerge.objects.create(
            task=task,
            base=task.base,
            commit=commit[1] if commit else pushed,
            new=pushed,
            covers=[pushed],
            seen_at=last.ended_at,
            **(merged.values(*COLUMNS).first() or {}),
        )


class Migration(migrations.Migration):
    dependencies = [("tasks", "0002_stored_base_and_commit_rules")]

    operations = [migrations.RunPython(store_bases, migrations.RunPython.noop)]
