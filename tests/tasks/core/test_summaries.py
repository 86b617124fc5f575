"""What a change leaves behind besides itself: a summary, an audit entry and frames."""

from contextlib import suppress

from django.db import transaction

from auditlog.models import AuditEntry
from foundry.core import live
from foundry.core.errors import Conflict
from foundry.core.models import Job
from organizations.models import TaskSummary
from tasks.creation.actions import rename_task
from tasks.operations import archive, merge, push
from tasks.scheduling import turn_status
from tasks.turns import agent_requests, messages, sessions
from tests.support.tasks import begin, finish, fresh, play


def test_the_summary_follows_the_task_through_a_turn(task, session, owner):
    seen = [TaskSummary.objects.get(pk=task.pk)]
    agent = begin(session)
    seen.append(fresh(seen[0]))
    request = agent.asks_permission()
    seen.append(fresh(seen[0]))
    agent_requests.answer_permission(request, "yes", by=owner)
    agent.ends("interrupted", "The sandbox is gone.")
    seen.append(fresh(seen[0]))
    assert [each.status for each in seen] == ["starting", "working", "needs_input", "failed"]
    assert sorted({each.updated_at for each in seen}) == [each.updated_at for each in seen]


def test_every_significant_action_is_audited_under_its_actor(task, session, owner, teammate):
    agent = begin(session)
    agent_requests.answer_permission(agent.asks_permission(), "yes", by=teammate)
    waiting = messages.send_message(session, "Second", by=teammate)
    messages.edit_message(waiting, "Third", by=teammate)
    messages.withdraw_message(waiting, by=teammate)
    turn_status.stop_session(session, by=teammate)
    agent.ends("cancelled")
    other = sessions.create_session(task, by=teammate)
    sessions.rename_session(other, "Review", by=teammate)
    sessions.configure_session(other, mode="ask", by=teammate)
    sessions.close_session(other, by=teammate)
    finish(push.push_task(task, by=teammate))
    finish(merge.merge_task(task, by=teammate), "Refused.")
    finish(archive.archive_task(task, by=teammate))

    def actions_of(user):
        entries = AuditEntry.objects.filter(actor=user.email, subject_id=str(task.pk))
        return " ".join(entries.order_by("id").values_list("action", flat=True))

    assert actions_of(owner) == "task.created message.sent"
    assert actions_of(teammate) == (
        "permission.answered task.taken_over message.sent message.edited message.withdrawn "
        "turn.stopped session.created session.renamed session.configured session.closed "
        "task.pushed merge.failed task.archived"
    )


def test_a_change_is_published_to_the_organization(task, owner, frames_to):
    with frames_to(live.group("org", task.organization_id)) as frames:
        rename_task(task, "Second", by=owner)
    assert [frame["topic"] for frame in frames] == [task.key, "tasks"]


def test_a_sessions_frames_follow_each_other_without_a_gap(session, frames_to):
    with frames_to(live.group("session", session.pk)) as frames:
        play(session, ("agent_text", {"text": "Hello"}))
    assert [frame["after"] for frame in frames] == [1, *(frame["last"] for frame in frames[:-1])]
    assert frames[-1]["last"] == fresh(session).last_seq


def test_a_rolled_back_change_leaves_and_publishes_nothing(task, session, teammate, frames_to):
    play(session)
    before = AuditEntry.objects.count(), Job.objects.count(), session.events.count()
    for group in [("org", task.organization_id), ("session", session.pk), ("user", teammate.pk)]:
        with frames_to(live.group(*group)) as frames, suppress(Conflict), transaction.atomic():
            messages.send_message(session, "Second", by=teammate)
            raise Conflict("Something later refuses.")
        assert frames == []
    assert (AuditEntry.objects.count(), Job.objects.count(), session.events.count()) == before
    assert TaskSummary.objects.get(pk=task.pk).status == "idle"
