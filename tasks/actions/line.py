"""The line for a task's work tree, which has one holder at a time. The task is locked throughout.

Those who wait are rows, not jobs, so waiting occupies neither a worker nor the task's key.
While a limit on usage holds the task's messages, they keep their places and operations pass them.
"""

from django.utils import timezone

from foundry.core.errors import Conflict
from foundry.core.jobs import enqueue
from tasks.models import Claim, Operation, Task, Turn
from tasks.transcript.recording import record
from tasks.usage.budgets import reason_to_hold

LONGEST_LINE = 100


def join_line(task: Task, *, turn: Turn | None = None, operation: Operation | None = None) -> None:
    if task.claims.count() >= LONGEST_LINE:
        raise Conflict(f"{LONGEST_LINE} messages are waiting in this task. Let it catch up first.")
    Claim.objects.create(task=task, turn=turn, operation=operation)
    advance(task)


def leave_line(task: Task, *, turn: Turn | None = None, operation: Operation | None = None) -> None:
    Claim.objects.filter(task=task, turn=turn, operation=operation).delete()
    advance(task)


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
    }
    turn.seq = record(turn.session, turn, [("user_message", message)])[0].seq


def advance(task: Task) -> None:
    """Give a free work tree to the next in line. The caller saves the task."""
    claims = list(task.claims.select_related("operation"))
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
