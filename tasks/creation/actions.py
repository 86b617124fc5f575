from collections.abc import Sequence
from typing import Any

from django.core.exceptions import ValidationError
from django.db import transaction

from foundry.core.errors import Conflict
from organizations.actions.repositories import require_in_use
from organizations.billing.seats import take_seat
from organizations.models import Repository
from tasks.core.access import require_execution
from tasks.core.naming import clean_branch_name, title_for
from tasks.core.state import audit, lock_open_task, lock_task, save_task
from tasks.creation.branches import branch_for_task
from tasks.models import Task
from tasks.transcript.masking import mask_for
from tasks.turns.messages import clean_message, key_on_route, send_message
from tasks.turns.sessions import add_session, clean_title
from users.models import User


@transaction.atomic
def create_task(
    repository: Repository,
    description: str,
    *,
    agent: str = "",
    model: str = "",
    mode: str = "",
    base: str = "",
    branch: str = "",
    attachments: Sequence[dict[str, Any]] = (),
    idempotency_key: str = "",
    by: User,
) -> Task:
    """Record the task and its first message. The sandbox and the clone follow in the queue."""
    require_execution(by)
    if not (description := clean_message(description, may_be_empty=True)):
        raise ValidationError("Describe the task first.")
    # Before the repository's lock, as everybody takes the organization's first.
    take_seat(repository.organization, by=by)
    if branch or idempotency_key:
        # Of two that come at once with one name or key, the second must see the first one's task.
        Repository.objects.select_for_update(no_key=True).only("pk").get(pk=repository.pk)
    key = key_on_route(idempotency_key, "new task")
    earlier = repository.tasks.filter(
        sessions__turns__author=by, sessions__turns__idempotency_key=key
    )
    if key and (repeated := earlier.first()):
        return repeated
    require_in_use(repository)
    base = clean_branch_name(base) if base.strip() else ""
    # The title is on every list, and the branch's name leaves the server.
    masked = mask_for(repository)(description)
    task = Task.objects.create(
        organization=repository.organization,
        repository=repository,
        owner=by,
        title=title_for(masked),
        branch=branch_for_task(repository, masked, typed=branch, base=base, author=by),
        base=base,
    )
    audit(task, "task.created", by=by, repository=repository.name, branch=task.branch)
    session = add_session(task, agent=agent, model=model, mode=mode, by=by)
    send_message(session, description, attachments=attachments, idempotency_key=key, by=by)
    task.refresh_from_db()
    return task


@transaction.atomic
def change_base(task: Task, base: str, *, by: User) -> None:
    """Mend a mistyped base. Once there is a clone, the branch has left from where it has."""
    task, base = lock_open_task(task.pk), clean_branch_name(base)
    if base == task.base:
        return
    if task.claims.exists() or task.sandboxes.filter(active=True, cloned=True).exists():
        raise Conflict("The base can only be changed while the task has no files and is at rest.")
    if base == task.branch:
        raise ValidationError(f"“{base}” is the task’s own branch, so it cannot be its base.")
    task.base = base
    audit(task, "task.rebased", by=by, base=base or "the default branch")
    save_task(task)


@transaction.atomic
def rename_task(task: Task, title: str, *, by: User) -> None:
    task = lock_task(task.pk)
    previous, task.title = task.title, clean_title(title, longest=200)
    audit(task, "task.renamed", by=by, old=previous, new=task.title)
    save_task(task)
