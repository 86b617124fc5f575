"""A long history for one task, and the pages that would show it."""

from django.db import connection
from django.utils import timezone

from auditlog.models import AuditEntry
from foundry.core.models import Job
from tasks.models import Event


def repeat(row, times, **changed):
    """Save `row`, and copies of it. `changed` is SQL for some columns, in which n counts from 1."""
    row.save()
    table, quoted = row._meta.db_table, connection.ops.quote_name
    columns = [field.column for field in row._meta.concrete_fields if not field.primary_key]
    connection.cursor().execute(
        f"INSERT INTO {table} ({', '.join(map(quoted, columns))}) "
        f"WITH RECURSIVE copies(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copies WHERE n < %s) "
        f"SELECT {', '.join(changed.get(name, quoted(name)) for name in columns)} "
        f"FROM copies, {table} WHERE id = %s",
        [times - 1, row.pk],
    )


def add_history(session, size):
    """`size` events, audit entries and ended jobs, and a tenth as many jobs that wait."""
    task, now = session.task, timezone.now()

    def job(**fields):
        return Job(name="tasks.set_author", key=task.key, lane="quick", due_at=now, **fields)

    seq = session.events.order_by("seq").last().seq + 1
    repeat(Event(session=session, seq=seq, kind="agent_text", data={}), size, seq="seq + n")
    repeat(AuditEntry(organization_id=task.organization_id, action="task.renamed"), size)
    # The few failures are the oldest, which is the worst case for finding them.
    if not Job.objects.filter(status="failed").exists():
        repeat(job(place="gone", status="failed", finished_at=now), 30)
    repeat(job(place="behind"), size // 10)
    repeat(job(place="gone", status="done", finished_at=now), size)
    if connection.vendor == "postgresql":
        connection.cursor().execute("ANALYZE core_job, tasks_event, auditlog_auditentry")


def pages_of(session):
    task = session.task
    return {
        "overview": "",
        "task": f"actors/task/{task.pk}/",
        "audit log": f"actors/audit/{task.organization_id}/",
        "all jobs": "jobs/",
        "failed jobs": "jobs/?status=failed",
        "the task's jobs": f"jobs/?actor={task.key}",
        "the task's failed jobs": f"jobs/?actor={task.key}&status=failed",
        "session": f"tables/tasks.session/{session.pk}/",
        "all events": "tables/tasks.event/",
        "the session's events": f"tables/tasks.event/?session_id={session.pk}",
        "audit entries": f"tables/auditlog.auditentry/?organization_id={task.organization_id}",
    }
