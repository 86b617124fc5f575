"""A long history for one task, and the pages that would show it."""

from django.db import connection
from django.utils import timezone

from auditlog.models import AuditEntry
from foundry.core.models import Job
from tasks.models import Event

BATCH = 10_000


def add_history(session, size):
    """`size` events, audit entries and ended jobs, and a tenth as many jobs that wait."""
    task, now = session.task, timezone.now()
    first = session.events.order_by("seq").last().seq + 1

    def job(**fields):
        return Job(name="tasks.set_author", key=task.key, lane="quick", due_at=now, **fields)

    for start in range(0, size, BATCH):
        numbers = range(start, min(start + BATCH, size))
        Event.objects.bulk_create(
            Event(session=session, seq=first + n, kind="agent_text", data={"text": "Hi"})
            for n in numbers
        )
        AuditEntry.objects.bulk_create(
            AuditEntry(organization_id=task.organization_id, action="task.renamed") for _ in numbers
        )
        Job.objects.bulk_create(job(place="behind") for _ in numbers[::10])
        # The few failures are the oldest, which is the worst case for finding them.
        Job.objects.bulk_create(
            job(place="gone", status="failed" if n < 30 and first < 99 else "done", finished_at=now)
            for n in numbers
        )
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
