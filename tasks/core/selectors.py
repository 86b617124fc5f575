"""Reads that several pages share. Each costs the same number of queries however much there is."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from django.db.models import Exists, F, OuterRef, QuerySet

from githubdata import selectors as github
from githubdata.models import PullRequest
from organizations.access import readable_tasks
from organizations.models import Organization, Repository, TaskSummary
from tasks.models import CommitRules, Session, Task
from users.models import Draft, DraftAttachment, Notification, User

SIDEBAR_LENGTH = 50


@dataclass(frozen=True)
class FeedRow:
    task: TaskSummary
    bumped_at: datetime
    unread: bool


@dataclass(frozen=True)
class DraftView:
    place: str
    text: str
    attachments: list[DraftAttachment]


def feed_of(user: User, organization: Organization) -> list[FeedRow]:
    items = user.feed.filter(_still_readable(user), organization_id=organization.pk).order_by(
        "-bumped_at"
    )
    bumps = dict(items.values_list("task_id", "bumped_at")[:SIDEBAR_LENGTH])
    summaries = TaskSummary.objects.select_related("repository").in_bulk(bumps)
    states = user.session_states.filter(task_id__in=bumps, unread=True)
    unread = set(states.values_list("task_id", flat=True))
    return [
        FeedRow(summaries[task_id], bumped_at, task_id in unread)
        for task_id, bumped_at in bumps.items()
        if task_id in summaries
    ]


def notifications_of(user: User) -> QuerySet[Notification]:
    return user.notifications.filter(_still_readable(user))


def _still_readable(user: User) -> Exists:
    """What a person's inbox holds of a task outlives their access to it."""
    return Exists(readable_tasks(user).filter(pk=OuterRef("task_id")))


def active_session(user: User, task: Task) -> Session:
    """The tab that the person had open last."""
    sessions = {
        session.pk: session for session in task.sessions.filter(closed_at=None).only("task")
    }
    states = user.session_states.filter(task_id=task.pk, session_id__in=sessions)
    latest = states.order_by(F("opened_at").desc(nulls_last=True)).first()
    return sessions[latest.session_id] if latest else next(iter(sessions.values()))


def task_pull(task: Task) -> PullRequest | None:
    return github.pull_of(task.pk)


def draft_of(user: User, place: str) -> DraftView:
    text = Draft.objects.filter(user=user, place=place).values_list("text", flat=True).first()
    attachments = DraftAttachment.objects.filter(draft__user=user, draft__place=place)
    return DraftView(place, text or "", list(attachments))


def draft_key(subject: Session | Organization) -> str:
    """Where a draft belongs: in a session, or on an organization's page for a new task."""
    return f"{'session' if isinstance(subject, Session) else 'org'}:{subject.pk}"


def offered_models(organization: Organization, agent: str) -> list[dict[str, Any]]:
    """An agent names its models only once it runs, so this is what it last offered here."""
    sessions = Session.objects.filter(task__organization=organization, agent=agent)
    recent = sessions.exclude(offered_models=[]).order_by("-created_at")
    return recent.values_list("offered_models", flat=True).first() or []


def rules_of(repository: Repository) -> CommitRules:
    found = CommitRules.objects.filter(repository=repository).first()
    return found or CommitRules(repository=repository)
