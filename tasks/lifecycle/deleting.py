"""Deletes an organization's tasks, and enqueues the removal of their sandboxes and files."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from django.db.models import QuerySet

from foundry.core.jobs import discarding, enqueue
from githubdata.models import PullRequest, Receipt
from organizations.models import Organization
from sandboxes.models import Sandbox
from tasks.models import PreparedSandbox, Session, Snapshot, Task, TaskSandbox, Turn, TurnUsage
from tasks.shapes.sessions import MessageAttachment
from tasks.workspace import cache, pool
from users.models import (
    Draft,
    DraftAttachment,
    FeedItem,
    Notification,
    OpenShell,
    SessionState,
    ViewedFile,
)

Item = TypeVar("Item")

DELETED = "Its organization was deleted."
# Few enough ids for a job's payload, and for the parameters of a query.
BATCH_SIZE = 200
UUID = re.compile(r"[0-9a-f]{8}-[0-9a-f-]{27}")


def lock_tasks(organization: Organization) -> list[str]:
    """Lock the organization's tasks against every other writer. Returns their ids."""
    return _ids(Task.objects.filter(organization=organization).select_for_update().order_by("pk"))


def delete_work(organization: Organization) -> None:
    """Handles `organization.deleting`, inside its transaction."""
    tasks = Task.objects.filter(organization=organization)
    task_ids = lock_tasks(organization)
    repositories = organization.repositories.all()
    turns = Turn.objects.filter(session__task__in=tasks)
    links = TaskSandbox.objects.filter(task__in=tasks)
    prepared = PreparedSandbox.objects.filter(repository__in=repositories)
    sandbox_ids = [str(pk) for pk in links.values_list("sandbox", flat=True)]
    sessions = Session.objects.filter(task__in=tasks)
    ids = {*task_ids, *_ids(sessions), *_ids(turns), *_ids(repositories)}
    names = _names_of(organization)

    def is_theirs(name: str) -> bool:
        """Whether a job's key or a draft's place names something of this organization."""
        is_named = name in names or name.startswith(f"org:{organization.pk}:")
        return is_named or not ids.isdisjoint(UUID.findall(name))

    files = {
        *_delete_drafts(
            pk for pk, place in Draft.objects.values_list("pk", "place") if is_theirs(place)
        ),
        *(
            each.file
            for sent in turns.values_list("attachments", flat=True)
            for each in MessageAttachment.load_all(sent)
        ),
        *tasks.values_list("rescued_work", flat=True),
        *Snapshot.objects.filter(task__in=tasks).values_list("file", flat=True),
    }
    Sandbox.objects.filter(pk__in=links.values("sandbox")).update(status=Sandbox.Status.DESTROYED)
    Receipt.objects.filter(installation__organization=organization).delete()
    _delete_tasks(organization, tasks)
    pool.discard(prepared)
    for repository in repositories.filter(setupcache__isnull=False):
        cache.invalidate(repository)

    keys = discarding.keys_where(is_theirs)
    for some in _batches(keys):
        discarding.discard(some, DELETED)
    # One key runs these jobs in order, so sandboxes and jobs stop before their files are deleted.
    key = f"deleted:{organization.pk}"
    for some in _batches(sandbox_ids):
        enqueue("tasks.destroy_sandboxes", key, sandbox_ids=some)
    for some in _batches(keys):
        enqueue("tasks.discard_jobs", key, keys=some)
    for some in _batches(task_ids):
        enqueue("tasks.delete_saved_work", key, task_ids=some)
    for some in _batches(filter(None, files)):
        enqueue("tasks.delete_files", key, names=some)
    enqueue("tasks.delete_demos", key, organization_id=organization.pk)


def _names_of(organization: Organization) -> set[str]:
    """The job keys and draft places that hold an integer id, and so no UUID."""
    pulls = PullRequest.objects.filter(repository__installation__organization=organization)
    return {
        *(f"{kind}:{organization.pk}" for kind in ("org", "github", "github-members")),
        *(f"github:sync:{pk}" for pk in organization.installations.values_list("pk", flat=True)),
        *(f"github:pull:{pk}" for pk in pulls.values_list("pk", flat=True)),
    }


def _delete_drafts(ids: Iterable[int]) -> list[str]:
    """Delete the drafts. Returns the names of the files that were attached."""
    files: list[str] = []
    for some in _batches(ids):
        files += DraftAttachment.objects.filter(draft__in=some).values_list("file", flat=True)
        Draft.objects.filter(pk__in=some).delete()
    return files


def _delete_tasks(organization: Organization, tasks: QuerySet[Task]) -> None:
    for of_organization in (FeedItem, Notification, OpenShell):
        of_organization.objects.filter(organization_id=organization.pk).delete()
    for of_task in (SessionState, ViewedFile):
        of_task.objects.filter(task_id__in=tasks.values("pk")).delete()
    TurnUsage.objects.filter(organization=organization).delete()
    # Django loads every row that a delete cascades to, so tasks are deleted in batches.
    for some in _batches(_ids(tasks)):
        Task.objects.filter(pk__in=some).delete()
    organization.task_summaries.all().delete()


def _ids(rows: QuerySet[Any]) -> list[str]:
    return [str(pk) for pk in rows.values_list("pk", flat=True)]


def _batches(items: Iterable[Item]) -> Iterator[list[Item]]:
    remaining = iter(items)
    while batch := list(islice(remaining, BATCH_SIZE)):
        yield batch
