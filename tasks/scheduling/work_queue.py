"""A task's work queue. One claim at a time holds the work tree, and the others wait in order.

The caller locks the task. Claims are rows and not jobs, so waiting occupies neither a worker nor
the task's job key. Messages that are paused by a usage limit keep their places, and operations
pass them.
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
from tasks.scheduling.warm_path import take_ready_sandbox, wake_runners
from tasks.shapes.events import UserMessage
from tasks.transcript.recording import record

MOST_QUEUED = 100


def enqueue_claim(
    task: Task, *, turn: Turn | None = None, operation: Operation | None = None
) -> None:
    earlier = list(task.claims.with_work())
    if len(earlier) >= MOST_QUEUED:
        raise Conflict(f"{MOST_QUEUED} messages are waiting in this task. Let it catch up first.")
    claim = Claim(task=task, turn=turn, operation=operation)
    # A job may request work in the name of someone who has lost access since starting that job.
    if (reason := reason_to_withdraw(task, claim)) and claim.author.is_admin:
        claim.through_inspector = not can_read(claim.author, task.repository_id)
        reason = reason_to_withdraw(task, claim)
    if reason:
        raise PermissionDenied(reason)
    claim.save()
    _start_first(task, [*earlier, claim], checked=claim)


def remove_claim(
    task: Task, *, turn: Turn | None = None, operation: Operation | None = None
) -> None:
    Claim.objects.filter(task=task, turn=turn, operation=operation).delete()
    start_next(task)


def record_message(turn: Turn, *, withdrawn: bool = False) -> None:
    """Add a turn's message to the transcript. That waits until the message cannot be edited."""
    message = UserMessage(
        text=turn.text,
        author=turn.author.email,
        author_name=turn.author.display_name,
        # The transcript goes to browsers, which must not learn where a file is stored.
        attachments=[attachment.without_file() for attachment in turn.attached],
        withdrawn=withdrawn,
    )
    if turn.error:
        message = message.replace(reason=turn.error)
    turn.seq = record(turn.session, turn, [message])[0].seq


def start_next(task: Task, *, checked: Claim | None = None) -> None:
    """Give the work tree to the next claim, if no claim holds it. The caller saves the task.

    `checked` is a claim whose author's permission the caller has just checked.
    """
    _start_first(task, list(task.claims.with_work()), checked=checked)


def _start_first(task: Task, claims: list[Claim], *, checked: Claim | None) -> None:
    holder = next((claim for claim in claims if claim.held), None)
    turns = {str(claim.turn_id) for claim in claims if claim.turn_id}
    task.hold = reason_to_hold(task) if turns and not (holder and holder.turn_id) else ""
    if task.hold:
        claims = [claim for claim in claims if _passes_paused_turns(claim, turns)]
    if holder or not claims:
        return
    first = claims[0]
    if first != checked and reason_to_withdraw(task, first):
        # That job withdraws the claim, and then calls this function again.
        enqueue("tasks.withdraw_forbidden_work", key=task.key, task_id=str(task.pk))
        return
    replace_lost_owner(task, first)
    first.held = True
    first.save(update_fields=["held"])
    task.error = ""
    if turn := first.turn:
        _start_turn(task, turn)
    elif operation := first.operation:
        operation.status = Operation.Status.RUNNING
        operation.save()
        enqueue("tasks.operate", key=task.key, operation_id=str(operation.pk))


def _start_turn(task: Task, turn: Turn) -> None:
    turn.started_at, turn.news = timezone.now(), turn.session.news
    turn.direct = take_ready_sandbox(task, turn)
    if turn.direct:
        turn.status, turn.running_since = Turn.Status.RUNNING, turn.started_at
        wake_runners()
    else:
        turn.status = Turn.Status.STARTING
    record_message(turn)
    turn.save(update_fields=["status", "direct", "news", "seq", "started_at", "running_since"])
    # A new message hides the outcomes of earlier operations. The audit log keeps them.
    task.operations.filter(ended_at__lt=turn.created_at, dismissed=False).update(dismissed=True)
    if not turn.direct:
        enqueue("tasks.start_turn", key=task.key, turn_id=str(turn.pk))


def _passes_paused_turns(claim: Claim, turn_ids: set[str]) -> bool:
    """Whether a claim may go ahead of the turns that are paused by a usage limit."""
    if claim.operation is None:
        return False
    arguments = claim.operation.typed_arguments
    # A push must wait for its turn. An automatic archive would discard the messages unasked.
    return arguments.after_turn not in turn_ids and not arguments.pull_ended


def replace_lost_owner(task: Task, holder: Claim) -> None:
    """Replace an owner who has lost access, because commits are made in the owner's name."""
    if holder.author.pk != task.owner_id and not can_read(task.owner, task.repository_id):
        pass_ownership(task, to=holder.author)
