"""The sidebar and All Repositories with 10,000 tasks and 100,000 audit entries, and with 100 each.

Two servers are asked in turn over HTTP, and each figure is the median time of a whole answer. The
tasks are spread over ten repositories. All belong to the member who asks, each with a place in the
sidebar and a notification, of which one in twenty is unread. Both servers answer with the same
number of rows. Searches ask for the list alone, as typing does: one finds a full page, and one a
single task, for which every title has to be read.
"""

from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from uuid import uuid4

from django.db import transaction
from django.utils import timezone

from auditlog.models import AuditEntry
from benchmarks.comparing import connect_to, medians, milliseconds, two_sites
from benchmarks.figures import Figure
from organizations.models import Organization, TaskSummary
from tasks.models import Task
from tests.inspector.history import repeat
from tests.support.site import Site
from tests.support.visitor import Visitor
from users.models import FeedItem, Notification, SessionState, User

REPOSITORIES = 10
ROUNDS = 30
MEMBER = "member@example.com"
LIST_ALONE = {"X-Refresh": "true"}
# The path, the headers, what marks a row, and how many there must be.
PAGES = {
    "Sidebar": ("sidebar/", {}, 'id="feed-', 50),
    "All Repositories": ("tasks/", {}, 'id="row-', 50),
    "Its search, for a common word": ("tasks/?q=login", LIST_ALONE, 'id="row-', 50),
    "Its search, for one task": ("tasks/?q=00042", LIST_ALONE, 'id="row-', 1),
}


@transaction.atomic
def fill(slug: str, tasks: int, audit_entries: int) -> None:
    organization, user = Organization.objects.get(slug=slug), User.objects.get(email=MEMBER)
    repositories = [
        organization.repositories.create(
            name=f"app-{n}", kind="http", url=f"https://git.example.com/{n}", status="ready"
        )
        for n in range(REPOSITORIES)
    ]
    rows = []
    for n in range(tasks):
        task_id, at = uuid4(), timezone.now() - timedelta(minutes=tasks - n)
        task = {
            "id": task_id,
            "organization": organization,
            "repository": repositories[n % REPOSITORIES],
            "owner_id": user.pk,
            "title": f"Fix the {'login' if n % 3 else 'billing'} page, as ticket {n:05} asks",
            "branch": f"fix-the-page-as-ticket-{n:05}-asks",
            "status": "idle",
        }
        theirs = {"user": user, "task_id": task_id}
        listed = theirs | {"organization_id": organization.pk}
        unread = n % 20 == 0
        rows.append(
            [
                Task(**task),
                TaskSummary(**task, owner_name=user.display_name, additions=12, updated_at=at),
                FeedItem(**listed, bumped_at=at),
                Notification(**listed, kind="agent_finished", read_at=None if unread else at),
                SessionState(**theirs, session_id=uuid4(), unread=unread),
            ]
        )
    for alike in zip(*rows, strict=True):
        type(alike[0]).objects.bulk_create(alike)
    repeat(AuditEntry(organization_id=organization.pk, action="task.renamed"), audit_entries)


def member_of(site: Site, *, tasks: int, audit_entries: int) -> Visitor:
    """Not an administrator, whose access to repositories would not be looked up."""
    visitor = Visitor(site.member(MEMBER))
    connect_to(site)
    fill(site.slug, tasks, audit_entries)
    return visitor


def load(visitor: Visitor, path: str, headers: dict[str, str], row: str, rows: int) -> None:
    site = visitor.person.site
    response = visitor.http.get(f"{site.url}/o/{site.slug}/{path}", headers=headers, timeout=60)
    assert response.text.count(row) == rows, response.text


def measure() -> Iterator[Figure]:
    with two_sites() as (large, small):
        visitors = [
            member_of(large, tasks=10_000, audit_entries=100_000),
            member_of(small, tasks=100, audit_entries=100),
        ]
        for name, page in PAGES.items():
            timings = [partial(milliseconds, load, visitor, *page) for visitor in visitors]
            yield Figure(f"{name}, 10,000 tasks against 100", *medians(ROUNDS, *timings), "ms", 1.5)
