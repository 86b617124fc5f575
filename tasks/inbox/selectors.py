"""The inbox's reads. Its lists use only summaries and the feed, in a fixed number of queries."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any
from uuid import UUID

from django.db.models import Count, F, Max, OuterRef, Q, QuerySet, Subquery
from django.db.models.functions import Coalesce, Lower

from foundry.core.paging import Page, paginate
from organizations.access import readable_repositories
from organizations.models import Organization, TaskStatus, TaskSummary
from organizations.models.summaries import IS_ARCHIVED
from sandboxes.agents import AGENTS
from tasks.core.selectors import offered_models
from tasks.models import Session
from users.models import Notification, User

NOT_ARCHIVED = "active"
SWITCHER_LENGTH = 8


@dataclass(frozen=True)
class NotificationRow:
    notification: Notification
    task: TaskSummary
    # The task's other unread notifications: the label and the count of each kind.
    others: list[tuple[str, int]] = field(default_factory=list)

    @property
    def is_settled(self) -> bool:
        """Whether this is a read request for input that no longer waits for this person."""
        is_request = self.notification.kind == Notification.Kind.NEEDS_INPUT
        is_theirs = self.task.owner_id == self.notification.user_id
        waits = is_theirs and self.task.status == TaskStatus.NEEDS_INPUT
        return is_request and self.notification.read_at is not None and not waits

    @property
    def url(self) -> str:
        if session_id := self.notification.session_id:
            return Session(session_id, task_id=self.task.pk).get_absolute_url()
        return self.task.get_absolute_url()


def with_tasks(notifications: list[Notification]) -> list[NotificationRow]:
    summaries = TaskSummary.objects.select_related("repository", "organization")
    tasks = summaries.in_bulk({notification.task_id for notification in notifications})
    return [
        NotificationRow(notification, tasks[notification.task_id])
        for notification in notifications
        if notification.task_id in tasks
    ]


def one_for_each_task(notifications: QuerySet[Notification]) -> QuerySet[Notification]:
    """Pick one notification for each task.

    It is the latest unread request for input, else the latest unread one, else the latest.
    """
    unread = Q(read_at=None)
    asking = unread & Q(kind=Notification.Kind.NEEDS_INPUT)
    foremost = Coalesce(Max("id", filter=asking), Max("id", filter=unread), Max("id"))
    groups = notifications.values("task_id").annotate(foremost=foremost)
    return Notification.objects.filter(pk__in=groups.values("foremost"))


def grouped_rows(user: User, shown: list[Notification]) -> list[NotificationRow]:
    rest = user.notifications.filter(read_at=None, task_id__in=[each.task_id for each in shown])
    kinds = rest.exclude(pk__in=[each.pk for each in shown]).values_list("task_id", "kind")
    others = defaultdict(list)
    for task_id, kind, count in kinds.annotate(Count("id")).order_by("kind"):
        others[task_id].append((Notification.Kind(kind).label, count))
    return [replace(row, others=others[row.task.pk]) for row in with_tasks(shown)]


def find_tasks(
    user: User,
    organization: Organization,
    q: str = "",
    *,
    repository: str = "",
    status: str = "",
    owner: str = "",
) -> QuerySet[TaskSummary]:
    """Return the tasks that pass the filters and have each word of `q` in their title or branch."""
    # This checks access once for each repository. `readable_by` would check it for each task.
    readable = readable_repositories(user).filter(organization=organization)
    tasks = organization.task_summaries.filter(repository__in=readable)
    tasks = tasks.annotate(repository_name=F("repository__name"))
    for word in q.split():
        # SQLite's LIKE ignores case only for ASCII letters.
        lookup, term = ("icontains", word) if word.isascii() else ("iregex", re.escape(word))
        tasks = tasks.filter(Q((f"title__{lookup}", term)) | Q((f"branch__{lookup}", term)))
    if repository:
        tasks = tasks.filter(repository=UUID(repository))
    if status == NOT_ARCHIVED:
        tasks = tasks.exclude(IS_ARCHIVED)
    elif status == TaskStatus.ARCHIVED:
        tasks = tasks.filter(IS_ARCHIVED)
    elif status:
        tasks = tasks.filter(status=status)
    return tasks.filter(owner_id=int(owner)) if owner else tasks


def page_by_repository(tasks: QuerySet[TaskSummary], after: str | None) -> Page[TaskSummary]:
    named = tasks.annotate(sort_name=Lower("repository__name"))
    return paginate(named, "sort_name", "repository_id", "-updated_at", "-id", after=after)


def switcher_tasks(user: User, organization: Organization, q: str) -> list[TaskSummary]:
    """Return the person's own tasks in the sidebar's order, then the others by last change."""
    bumps = user.feed.filter(task_id=OuterRef("pk")).values("bumped_at")
    tasks = find_tasks(user, organization, q).annotate(bumped_at=Subquery(bumps))
    ordered = tasks.order_by(F("bumped_at").desc(nulls_last=True), "-updated_at")
    return list(ordered[:SWITCHER_LENGTH])


def agent_defaults(user: User, organization: Organization | None) -> dict[str, Any]:
    """Return the context of the account page's form for the default agent and models."""
    agents = [
        {
            "name": agent.name,
            "label": agent.label,
            "model": user.default_models.get(agent.name, ""),
            "models": offered_models(organization, agent.name) if organization else [],
        }
        for agent in AGENTS.values()
    ]
    return {"agents": agents, "default_agent": user.default_agent}
