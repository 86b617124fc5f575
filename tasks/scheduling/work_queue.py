"""The line for a task's work tree, which has one holder at a time. The task is locked throughout.

Those who wait are rows, not jobs, so waiting occupies neither a worker nor the task's key.
While a limit on usage holds the task's messages, they keep their places and operations pass them.
"""

from django.core.exceptions import PermissionDenied
from django.utils import timezone

from foundry.core.errors import Conflict
from foundry.core.jobs import enqueue
from organizations.access import can_read
from tasks.core.ledger.budgets import reason_to_hold
from tasks.core.ownership import pass_ownership
from tasks.core.permissions import reason_to_withdraw
from tasks.models import Claim, Operation, Task, Turn
from tasks.transcript.recording import record

MOST_QUEUED = 100


def enqueue_claim(
    task: Task, *, turn: Turn | None = None, operation: Operation | None = None
) -> None:
    if task.claims.count() >= MOST_QUEUED:
        raise Conflict(f"{MOST_QUEUED} messages are waiting in this task. Let it catch up first.")
    claim = Claim(task=task, turn=turn, operation=operation)
    author = claim.author
    claim.through_inspector = author.is_admin and not can_read(author, task.repository_id)
    # A job may ask in the name of someone who has lost their access since they set it off.
    if reason := reason_to_withdraw(task, claim):
        raise PermissionDenied(reason)
    claim.save()
    start_next(task, checked=claim)


def remove_claim(
    task: Task, *, turn: Turn | None = None, operation: Operation | None = None
) -> None:
    Claim.objects.filter(task=task, turn=turn, operation=operation).delete()
    start_next(task)


def record_message(turn: Turn, *, withdrawn: bool = False) -> None:
    """A message enters the transcript when it leaves the waiting list: until then it can change."""
    message = {
        "text": turn.text,
        "author": turn.author.email,
        "author_name": turn.author.display_name,
        # Where a file is stored is nobody's business.
        "attachments": [
            {name: value for name, value in attachment.items() if name != "file"}
            for attachment in turn.attachments
        ],
        "withdrawn": withdrawn,
        **({"reason": turn.error} if turn.error else {}),
    }
    turn.seq = record(turn.session, turn, [("user_message", message)])[0].seq


def start_next(task: Task, *, checked: Claim | None = None) -> None:
    """Give a free work tree to the next in line. The caller saves the task."""
    claims = list(task.claims.with_work())
    holder = next((claim for claim in claims if claim.held), None)
    turns = {str(claim.turn_id) for claim in claims if claim.turn_id}
    task.hold = reason_to_hold(task) if turns and not (holder and holder.turn_id) else ""
    if task.hold:
        # Operations go ahead of held messages. Not so the push of what one of those is to do, nor
        # the archiving that follows a pull request's end, which nobody asked to discard them.
        claims = [
            claim
            for claim in claims
            if claim.operation
            and claim.operation.arguments.get("after_turn") not in turns
            and not claim.operation.arguments.get("release")
        ]
    if holder or not claims:
        return
    first = claims[0]
    if first != checked and reason_to_withdraw(task, first):
        # That job takes it out of the line, and then comes back here.
        enqueue("tasks.withdraw_forbidden_work", key=task.key, task_id=str(task.pk))
        return
    replace_lost_owner(task, first)
    first.held = True
    first.save()
    task.error = ""
    if turn := first.turn:
        session = turn.session
        turn.status, turn.started_at = Turn.Status.STARTING, timezone.now()
        turn.news = session.news
        record_message(turn)
        turn.save()
        # Whatever last failed or succeeded is no longer the news. A failure is in the audit log.
        task.operations.filter(ended_at__lt=turn.created_at, dismissed=False).update(dismissed=True)
        enqueue("tasks.start_turn", key=task.key, turn_id=str(turn.pk))
    elif operation := first.operation:
        operation.status = Operation.Status.RUNNING
        operation.save()
        enqueue("tasks.operate", key=task.key, operation_id=str(operation.pk))


def replace_lost_owner(task: Task, holder: Claim) -> None:
    """Commits are made in the owner's name, which must not be that of someone who has left."""
    if holder.author.pk != task.owner_id and not can_read(task.owner, task.repository_id):
        pass_ownership(task, to=holder.author)
