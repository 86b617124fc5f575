from datetime import timedelta
from uuid import uuid4

from django.utils import timezone

from foundry.core import live
from foundry.core.jobs.queue import schedule_recurring
from foundry.core.models import Job
from tests.support.jobs import drain
from users.actions.inbox import mark_all_read, mark_read, mark_unread, notify, open_session

TASK = uuid4()


def tell(user, session):
    notify(user.pk, 1, TASK, session, "agent_finished", "Done.")
    return user.notifications.latest("id")


def unread(user):
    """The sessions with an unread mark, and those with an unread notification."""
    marks = user.session_states.filter(unread=True)
    notifications = user.notifications.filter(read_at=None)
    return [set(rows.values_list("session_id", flat=True)) for rows in (marks, notifications)]


def test_a_notification_bumps_its_task_and_reaches_the_persons_tabs(owner, frames_to):
    open_session(1, uuid4(), uuid4(), by=owner)
    with frames_to(live.group("user", owner.pk)) as frames:
        notification = tell(owner, uuid4())
    assert owner.feed.latest("bumped_at").task_id == TASK
    assert frames == [
        {"type": "changed", "topic": "inbox"},
        {"type": "notified", "notification": notification.pk},
    ]


def test_an_answer_is_quoted_without_its_markdown_and_a_command_as_it_is(owner):
    answer = "## Done\n\n- I added **a_b.py**\n  and `<b>`, see [this](https://example.com)."
    notify(owner.pk, 1, TASK, uuid4(), "agent_finished", answer)
    notify(owner.pk, 1, TASK, uuid4(), "needs_input", "rm *a* `pwd`")
    assert [each.text for each in owner.notifications.order_by("id")] == [
        "Done I added a_b.py and <b>, see this.",
        "rm *a* `pwd`",
    ]


def test_reading_a_session_clears_its_mark_and_its_notifications_together(owner, teammate):
    read, other = uuid4(), uuid4()
    for user, session in [(owner, read), (owner, read), (owner, other), (teammate, read)]:
        tell(user, session)
    mark_read(TASK, read, by=owner)
    assert unread(owner) == [{other}, {other}]
    assert unread(teammate) == [{read}, {read}]


def test_marking_all_as_read_spares_what_came_since_and_marks_set_by_hand(owner, teammate):
    seen, again, by_hand = uuid4(), uuid4(), uuid4()
    mark_unread(TASK, by_hand, by=owner)
    tell(teammate, seen)
    tell(owner, seen)
    newest = tell(owner, again)
    tell(owner, again)
    mark_all_read(newest.pk, by=owner)
    assert unread(owner) == [{again, by_hand}, {again}]
    assert unread(teammate) == [{seen}, {seen}]


def test_read_notifications_are_deleted_in_time_and_unread_ones_never(owner, settings):
    settings.FOUNDRY_NOTIFICATION_DAYS = 7
    now = timezone.now()
    old, recent, never_read = (tell(owner, uuid4()) for _ in range(3))
    owner.notifications.update(created_at=now - timedelta(days=100))
    for notification, days in [(old, 8), (recent, 6)]:
        owner.notifications.filter(pk=notification.pk).update(read_at=now - timedelta(days=days))

    schedule_recurring()
    drain()
    assert list(owner.notifications.order_by("id")) == [recent, never_read]
    assert Job.objects.get(name="users.delete_old_notifications", status="queued").due_at > now
