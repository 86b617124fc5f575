"""Changes the status of a turn: hands it to a runner, stops it and ends it."""

from uuid import UUID

from django.db import transaction
from django.utils import timezone

from foundry.core.jobs import enqueue
from foundry.core.tallies import tally
from foundry.core.text import shorten, storable
from organizations.access import can_read
from tasks.core.disk_errors import name_the_disk
from tasks.core.ledger.recording import count_calls, record_usage
from tasks.core.state import audit, lock_task, lock_turn, save_task
from tasks.models import Outcome, Session, Task, Turn
from tasks.scheduling.warm_path import wake_runners
from tasks.scheduling.work_queue import record_message, remove_claim
from tasks.shapes.events import Notice, Step, TextEntry, TurnEnd
from tasks.transcript.masking import mask_of
from tasks.transcript.recording import Item, record
from users.actions.inbox import mark_unread_for_all, notify
from users.models import Notification, User

LONGEST_ERROR = 4_000
AGENT_STEP = {"name": "agent", "label": "Starting the agent"}


@transaction.atomic
def report_start(turn_id: UUID | str, *items: Item) -> bool:
    """Record start-up progress in the transcript. Returns False if the turn has been stopped."""
    _, turn = lock_turn(turn_id)
    if turn.status != Turn.Status.STARTING:
        return False
    record(turn.session, turn, items)
    return True


@transaction.atomic
def warn_while_finishing(turn_id: UUID | str, warning: str) -> None:
    _, turn = lock_turn(turn_id)
    if turn.status == Turn.Status.FINISHING:
        record(turn.session, turn, [Notice(text=warning, warning=True)])


@transaction.atomic
def hand_to_runner(turn_id: UUID | str, tree: str = "") -> None:
    """Without `tree`, the runner takes the checkpoint while the agent opens its session."""
    task, turn = lock_turn(turn_id)
    if turn.status != Turn.Status.STARTING:
        return
    turn.status, turn.tree_before = Turn.Status.RUNNING, tree
    turn.running_since = timezone.now()
    turn.save()
    wake_runners()
    if not turn.session.agent_state:
        record(turn.session, turn, [Step(**AGENT_STEP, status="running")])
    save_task(task)


def hand_to_job(task: Task, turn: Turn) -> None:
    """Let a job start a locked turn that went straight to a runner, which found no agent."""
    turn.status, turn.direct, turn.running_since = Turn.Status.STARTING, False, None
    turn.leased_until = timezone.now()
    turn.save()
    if turn.stop_requested:
        close_turn(task, turn, Outcome.CANCELLED)
    else:
        enqueue("tasks.start_turn", key=task.key, turn_id=str(turn.pk))
    save_task(task)


def begin_finishing(task: Task, turn: Turn, outcome: str, error: str) -> None:
    """Hand a locked turn whose agent has ended to the job that checkpoints and ends it."""
    turn.status, turn.outcome, turn.error = Turn.Status.FINISHING, outcome, error
    turn.save(update_fields=["status", "outcome", "error"])
    enqueue("tasks.finish_turn", key=task.key, turn_id=str(turn.pk))


@transaction.atomic
def stop_session(session: Session, *, turn_id: UUID | None = None, by: User) -> None:
    """Stop the session's turn, or withdraw its next message if none has begun.

    With `turn_id` only that turn is stopped, so that a late or repeated Stop spares the next turn.
    """
    task = lock_task(session.task_id)
    turns = session.turns.filter(pk=turn_id) if turn_id else session.turns.all()
    turn = turns.filter(claim__isnull=False).order_by("claim").first()
    if turn and turn.status != Turn.Status.FINISHING and not turn.stop_requested:
        stop_turn(task, turn)
        audit(task, "turn.stopped", by=by, session=session.title)
        save_task(task)


def stop_turn(task: Task, turn: Turn) -> None:
    if turn.status == Turn.Status.RUNNING:
        turn.stop_requested = True
        turn.save(update_fields=["stop_requested"])
        wake_runners()
    elif turn.status != Turn.Status.FINISHING:
        # A job may still be provisioning the sandbox. Later jobs share its key, and so wait for it.
        close_turn(task, turn, Outcome.CANCELLED)


@transaction.atomic
def end_turn(turn_id: UUID | str, outcome: str, error: str = "", *, tree: str = "") -> None:
    task, turn = lock_turn(turn_id)
    if turn.status != Turn.Status.ENDED:
        turn.tree_after = tree
        close_turn(task, turn, outcome, error)
        save_task(task)


def close_turn(task: Task, turn: Turn, outcome: str, error: str = "") -> None:
    """End a turn, record its `turn_end`, and start the next claim. The caller locks the task."""
    session, now = turn.session, timezone.now()
    withdrawn = turn.status == Turn.Status.WAITING
    if withdrawn:
        record_message(turn, withdrawn=True)
    if turn.stop_reason and outcome == Outcome.CANCELLED:
        outcome, error = Outcome.FAILED, turn.stop_reason
    error = error and mask_of(task)(name_the_disk(task, error, since=turn.started_at or now))
    turn.status, turn.ended_at = Turn.Status.ENDED, now
    turn.outcome, turn.error = outcome, shorten(storable(error), LONGEST_ERROR)
    calls = count_calls(turn) if turn.running_since else []
    turn.save()
    ending = TurnEnd(
        outcome=outcome,
        error=turn.error,
        withdrawn=withdrawn,
        seconds=(now - (turn.started_at or now)).total_seconds(),
        usage=turn.typed_usage,
        checkpointed=bool(turn.tree_after),
        changed=bool(turn.tree_after) and turn.tree_after != turn.tree_before,
    )
    record(session, turn, [ending])
    if not withdrawn:
        tally("turn", session.agent, outcome, turn.started_at, now)
        task.error, session.last_outcome = turn.error, outcome
        session.save(update_fields=["last_outcome"])
        if outcome == Outcome.DONE:
            notify_owner(task, session, Notification.Kind.FINISHED, _last_words(turn))
        elif outcome != Outcome.CANCELLED:
            notify_owner(task, session, Notification.Kind.FAILED, turn.error)
    if turn.running_since and not task.repository.is_demo:
        record_usage(task, turn, ending.seconds, calls)
    if session.closed_at and not withdrawn:
        enqueue("tasks.end_agent", key=task.key, session_id=str(session.pk))
    if outcome != Outcome.DONE:
        # Automatic fixing pushes only what the agent finished.
        task.operations.filter(ended_at=None, arguments__after_turn=str(turn.pk)).delete()
    remove_claim(task, turn=turn)


def notify_owner(task: Task, session: Session, kind: Notification.Kind, text: str) -> None:
    if session.closed_at:
        return
    mark_unread_for_all(task.pk, session.pk)
    # An owner who has lost access to the repository is not notified.
    if can_read(task.owner, task.repository_id):
        notify(task.owner_id, task.organization_id, task.pk, session.pk, kind, text)


def _last_words(turn: Turn) -> str:
    entry = turn.session.entries.filter(turn=turn, kind="text").order_by("seq").last()
    return TextEntry.load(entry.data).text if entry else ""
