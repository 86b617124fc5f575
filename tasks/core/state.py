"""Locks, audits and saves a task. Every change to a task begins and ends here."""

from uuid import UUID

from django.utils import timezone

from auditlog.actions import append_audit_entry
from foundry.core import topics
from foundry.core.errors import Conflict
from foundry.core.jobs import inspector_feed
from organizations.models import TaskStatus, TaskSummary
from tasks.core.notifications import settle_notifications
from tasks.models import Changeset, Operation, Outcome, Session, Task, Turn
from users.models import User

BUSY = (TaskStatus.NEEDS_INPUT, TaskStatus.STARTING, TaskStatus.WORKING)
UNFINISHED = (*BUSY, TaskStatus.HELD)
TASK_PARENTS = ("organization", "owner", "repository")
PULL_ENDINGS = {"merged": TaskStatus.MERGED, "closed": TaskStatus.CLOSED}


def lock_task(task_id: UUID) -> Task:
    """Read a task afresh, and make other writers to it or its children wait for the commit."""
    # No join: if the owner changed during the wait, PostgreSQL would then find no row at all.
    return Task.objects.select_for_update(no_key=True).get(pk=task_id)


def lock_open_task(task_id: UUID) -> Task:
    task = lock_task(task_id)
    require_open(task)
    return task


def require_open(task: Task) -> None:
    if task.archived_at or task.claims.filter(operation__kind=Operation.Kind.ARCHIVE).exists():
        raise Conflict("This task is archived. Unarchive it, or start a new one, to go on.")


def lock_session(session: Session) -> Task:
    """Lock the session's task, and read both afresh with the rows that a message needs."""
    Task.objects.select_for_update(no_key=True).values_list("pk").get(pk=session.task_id)
    sessions = Session.objects.select_related(*(f"task__{name}" for name in TASK_PARENTS))
    session.refresh_from_db(from_queryset=sessions)
    session.task.repository.organization = session.task.organization
    return session.task


def lock_turn(turn_id: UUID | str) -> tuple[Task, Turn]:
    task = lock_task(Turn.objects.values_list("session__task", flat=True).get(pk=turn_id))
    # Leases change without the task's lock, so the turn is locked too. A runner that takes over
    # then waits for its predecessor's last batch, and never starts from an older cursor.
    turns = Turn.objects.select_for_update(of=["self"], no_key=True)
    turn = turns.select_related("session", "author").get(pk=turn_id)
    turn.session.task = task
    return task, turn


def audit(task: Task, action: str, *, by: User | None, **details: object) -> None:
    append_audit_entry(task.organization_id, action, task, by=by, **details)


def save_task(task: Task) -> None:
    """Recompute a locked task's status, save it and its summary, and publish the change."""
    busy = _refresh_sessions(task)
    summary = TaskSummary.objects.filter(pk=task.pk).only("pull_state", "archived").first()
    pull_state = summary.pull_state if summary else ""
    ended = PULL_ENDINGS.get(pull_state)
    if task.archived_at:
        task.status = ended or TaskStatus.ARCHIVED
    elif busy:
        task.status = min(busy, key=UNFINISHED.index)
    elif task.error:
        task.status = TaskStatus.FAILED
    elif ended:
        task.status = TaskStatus.IDLE if _was_unarchived(task) else ended
    elif pull_state and not task.sandboxes.exists():
        task.status = TaskStatus.OPEN
    else:
        task.status = TaskStatus.MERGED if task.merged_at else TaskStatus.IDLE
    if not task.first_merged_at and (task.merged_at or ended == TaskStatus.MERGED):
        task.first_merged_at = timezone.now()
    task.save()
    size = Changeset.objects.filter(task=task).values("additions", "deletions").first()
    begins = summary is None or (summary.archived and not task.archived_at)
    values = {
        "organization_id": task.organization_id,
        "repository_id": task.repository_id,
        "title": task.title,
        "branch": task.branch,
        "status": task.status,
        "virtual": False,
        "archived": task.archived_at is not None,
        "owner_id": task.owner_id,
        "owner_name": task.owner.display_name,
        "updated_at": timezone.now(),
        **(size or {}),
        **({"active_since": timezone.now()} if begins else {}),
    }
    if not TaskSummary.objects.filter(pk=task.pk).update(**values):
        TaskSummary.objects.update_or_create(pk=task.pk, defaults=values)
    settle_notifications(task)
    inspector_feed.announce(task.key)
    publish_topic(task, task.key)
    publish_topic(task, "tasks")


def publish_topic(task: Task, topic: str) -> None:
    topics.publish_to_organization(task.organization_id, topic, repository=str(task.repository_id))


def _was_unarchived(task: Task) -> bool:
    """Whether a task that is not archived was unarchived after its pull request ended.

    The end of a pull request requests an archive, so the latest archive operation tells.
    """
    archives = task.operations.filter(kind=Operation.Kind.ARCHIVE).order_by("-created_at")
    return archives.values_list("status", flat=True).first() == Operation.Status.DONE


def _refresh_sessions(task: Task) -> list[TaskStatus]:
    """Update each open session's status, and return the statuses of the busy sessions."""
    busy: dict[UUID, TaskStatus] = {}
    for turn in Turn.objects.filter(claim__task=task).only("session", "status", "stop_requested"):
        if turn.status == Turn.Status.STARTING:
            busy[turn.session_id] = TaskStatus.STARTING
        elif turn.takes_answers and turn.requests.filter(blocking=True, answered_at=None).exists():
            busy[turn.session_id] = TaskStatus.NEEDS_INPUT
        else:
            busy.setdefault(turn.session_id, TaskStatus.HELD if task.hold else TaskStatus.WORKING)
    for session in task.sessions.only("task_id", "status", "last_outcome"):
        failed = session.last_outcome in (Outcome.FAILED, Outcome.INTERRUPTED)
        status = busy.get(session.pk, TaskStatus.FAILED if failed else TaskStatus.IDLE)
        if session.status != status:
            session.status = status
            session.save(update_fields=["status"])
    return list(busy.values())
