"""A person's feed, notifications and unread marks."""

from datetime import timedelta
from uuid import UUID

from django.conf import settings
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone
from markdown_it import MarkdownIt

from foundry.core import live, topics
from foundry.core.text import one_line, shorten
from users.models import FeedItem, Notification, SessionState, User

LONGEST_TEXT = 200
MARKDOWN = MarkdownIt(options_update={"html": False})


def bump(user_id: int, organization_id: int, task_id: UUID, reason: str) -> None:
    """Move a task to the top of one person's sidebar."""
    values = {"organization_id": organization_id, "bumped_at": timezone.now(), "reason": reason}
    if not FeedItem.objects.filter(user=user_id, task_id=task_id).update(**values):
        FeedItem.objects.update_or_create(user_id=user_id, task_id=task_id, defaults=values)
    _publish(user_id)


def notify(
    user_id: int,
    organization_id: int,
    task_id: UUID,
    session_id: UUID,
    kind: Notification.Kind,
    text: str,
) -> None:
    if kind in (Notification.Kind.FINISHED, Notification.Kind.COMMENTED):
        text = _without_markdown(text[: 20 * LONGEST_TEXT])
    notification = Notification.objects.create(
        user_id=user_id,
        organization_id=organization_id,
        task_id=task_id,
        session_id=session_id,
        kind=kind,
        text=shorten(one_line(text), LONGEST_TEXT),
    )
    _set_state(user_id, task_id, session_id, unread=True)
    bump(user_id, organization_id, task_id, kind)
    live.publish(live.group("user", user_id), "notified", notification=notification.pk)


def mark_unread_for_all(task_id: UUID, session_id: UUID) -> None:
    """Mark a session unread for all who have opened it. The task's update refreshes their pages."""
    SessionState.objects.filter(task_id=task_id, session_id=session_id).update(unread=True)


@transaction.atomic
def mark_unread(task_id: UUID, session_id: UUID, *, by: User) -> None:
    _set_state(by.pk, task_id, session_id, unread=True)
    _publish(by.pk)


@transaction.atomic
def mark_read(task_id: UUID, session_id: UUID, *, by: User) -> None:
    """Clear the session's unread mark and its notifications together; make it the active tab."""
    now = timezone.now()
    _set_state(by.pk, task_id, session_id, unread=False, opened_at=now)
    by.notifications.filter(session_id=session_id, read_at=None).update(read_at=now)
    _publish(by.pk)


@transaction.atomic
def mark_all_read(newest: int, *, by: User) -> None:
    """Mark notifications read up to `newest`, the last one that the person saw."""
    unread = by.notifications.filter(read_at=None)
    seen = unread.filter(pk__lte=newest)
    unseen = unread.filter(pk__gt=newest, session_id__isnull=False)
    marks = by.session_states.filter(session_id__in=seen.values("session_id"))
    marks.exclude(session_id__in=unseen.values("session_id")).update(unread=False)
    seen.update(read_at=timezone.now())
    _publish(by.pk)


@transaction.atomic
def open_session(organization_id: int, task_id: UUID, session_id: UUID, *, by: User) -> None:
    mark_read(task_id, session_id, by=by)
    bump(by.pk, organization_id, task_id, "opened")


def forget_session(task_id: UUID, session_id: UUID) -> None:
    """Clear a closed session's unread marks. It has no tab, so nobody could clear them by hand."""
    SessionState.objects.filter(task_id=task_id, session_id=session_id).delete()
    unread = Notification.objects.filter(session_id=session_id, read_at=None)
    for user_id in set(unread.values_list("user_id", flat=True)):
        _publish(user_id)
    unread.update(read_at=timezone.now())


@transaction.atomic(savepoint=False)
def settle(notifications: QuerySet[Notification]) -> None:
    """Mark outdated notifications as read, and also the sessions that then have nothing unread."""
    unread = notifications.filter(read_at=None)
    if not (sessions := set(unread.values_list("user_id", "session_id"))):
        return
    # Lock in the same order as `mark_read`, which the person's open page may be calling now.
    marks = SessionState.objects.filter(session_id__in=unread.values("session_id"))
    list(marks.select_for_update().order_by("pk").values_list("pk"))
    unread.update(read_at=timezone.now())
    for user_id, session_id in sessions:
        which = {"user_id": user_id, "session_id": session_id}
        if not Notification.objects.filter(read_at=None, **which).exists():
            SessionState.objects.filter(**which).update(unread=False)
        _publish(user_id)


def delete_old_notifications() -> int:
    limit = timezone.now() - timedelta(days=settings.FOUNDRY_NOTIFICATION_DAYS)
    return Notification.objects.filter(read_at__lt=limit).delete()[0]


def _without_markdown(answer: str) -> str:
    """The agent's answer as plain text, which is all that a desktop notification can show."""
    return " ".join(
        "".join(" " if "break" in token.type else token.content for token in block.children)
        if block.children
        else block.content
        for block in MARKDOWN.parse(answer)
    )


def _set_state(user_id: int, task_id: UUID, session_id: UUID, **fields: object) -> None:
    SessionState.objects.update_or_create(
        user_id=user_id, task_id=task_id, session_id=session_id, defaults=fields
    )


def _publish(user_id: int) -> None:
    topics.publish_to_user(user_id, "inbox")
