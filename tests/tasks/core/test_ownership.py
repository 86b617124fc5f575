from auditlog.models import AuditEntry
from foundry.core.models import Job
from organizations.models import TaskSummary
from tasks.core.ownership import take_over
from tasks.operations.push import push_task
from tasks.scheduling.turn_status import stop_session
from tasks.turns.messages import send_message
from tasks.turns.sessions import create_session
from tasks.workspace.sandbox import author_of
from tests.support.tasks import fresh


def test_whoever_sends_a_message_becomes_the_owner_and_the_author(task, session, teammate):
    send_message(session, "And the logout page", by=teammate)
    assert author_of(fresh(task)).email == teammate.email
    assert TaskSummary.objects.get(pk=task.pk).owner_name == "Teammate"
    assert Job.objects.filter(name="tasks.set_author").count() == 1


def test_taking_over_twice_is_logged_once(task, owner, teammate):
    take_over(task, by=teammate)
    take_over(task, by=teammate)
    entry = AuditEntry.objects.get(action="task.taken_over")
    assert (entry.actor, entry.details) == (teammate.email, {"previous": owner.email})
    assert fresh(task).owner == teammate


def test_nothing_else_passes_ownership(task, session, owner, teammate):
    create_session(task, by=teammate)
    stop_session(session, by=teammate)
    push_task(task, by=teammate)
    assert fresh(task).owner == owner


def test_a_repeated_message_does_not_take_the_task_back(task, session, owner, teammate):
    send_message(session, "Again", idempotency_key="k", by=teammate)
    take_over(task, by=owner)
    send_message(session, "Again", idempotency_key="k", by=teammate)
    assert fresh(task).owner == owner
