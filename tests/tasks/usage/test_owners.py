"""Taking a task over changes nothing in the past."""

from datetime import date

import pytest
from django.core.management import call_command

from auditlog.models import AuditEntry
from tasks.core.ledger.periods import Period
from tasks.core.ownership import take_over
from tasks.models import Task
from tasks.turns.messages import send_message
from tasks.usage.reports import usage_report
from tests.tasks.usage.conftest import moment, ran, spend
from tests.tasks.usage.test_reports import table
from users.actions.inbox import notify

JANUARY = "since=2026-01-01&until=2026-01-31"


@pytest.fixture
def merged(task, session):
    spend(session, "1")
    Task.objects.update(
        created_at=moment("2026-01-01 00:00"), first_merged_at=moment("2026-01-30 10:30")
    )
    ran(task, moment("2026-01-30 10:00"), moment("2026-01-30 11:00"))
    return task


def by_person(task, user):
    report = usage_report(user, task.organization, Period.month_of(date(2026, 1, 1)))
    return {row.name: (row.sandbox_seconds, row.tasks_merged) for row in report.by["person"]}


def test_the_past_stays_with_whoever_owned_the_task(api, merged, owner, teammate):
    def figures():
        exported = table(api(f"/orgs/acme/usage/export?by=person&{JANUARY}"))
        return api(f"/orgs/acme/usage?by=person&{JANUARY}").json(), exported

    before = figures()
    take_over(merged, by=teammate)
    assert figures() == before
    assert by_person(merged, owner) == {"Owner": (3600, 1)}


def test_sandbox_time_is_split_where_the_task_changed_hands(
    merged, session, owner, teammate, clock
):
    clock.set(moment("2026-01-30 10:10"))
    send_message(session, "Mine now", by=teammate)
    clock.set(moment("2026-01-30 10:50"))
    take_over(merged, by=owner)
    clock.set(moment("2026-02-01 00:00"))
    assert by_person(merged, owner) == {"Owner": (1200, 0), "Teammate": (2400, 1)}


@pytest.mark.django_db(transaction=True)
def test_an_upgrade_recovers_handovers_and_settles_old_requests(merged, session, owner, teammate):
    take_over(merged, by=teammate)
    AuditEntry.objects.filter(action="task.taken_over").update(at=moment("2026-01-30 10:45"))
    notify(owner.pk, merged.organization_id, merged.pk, session.pk, "needs_input", "May I?")
    try:
        call_command("migrate", "tasks", "0006", verbosity=0)
    finally:
        call_command("migrate", verbosity=0)
    assert by_person(merged, owner) == {"Owner": (2700, 1), "Teammate": (900, 0)}
    assert owner.notifications.get(kind="needs_input").read_at
