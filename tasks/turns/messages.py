"""Sends, edits, withdraws and retries messages, and approves plans."""

from collections.abc import Sequence
from hashlib import sha256
from typing import Any

from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.db.models import Q

from foundry.core.errors import Conflict
from foundry.core.text import shorten, storable
from organizations.billing.seats import take_seat
from sandboxes.acp.commands import refusal_of
from tasks.core.access import require_execution
from tasks.core.agents import default_mode
from tasks.core.ownership import pass_ownership
from tasks.core.state import audit, lock_session, lock_task, lock_turn, require_open, save_task
from tasks.models import Mode, Outcome, Session, Task, Turn
from tasks.scheduling.turn_status import close_turn
from tasks.scheduling.work_queue import enqueue_claim
from tasks.transcript.masking import mask_of
from tasks.turns.sessions import configure_session
from users.actions.inbox import bump
from users.models import User

LONGEST_MESSAGE = 100_000
LONGEST_KEY = 200
APPROVAL = "The plan is approved. Carry it out."
WITHDRAWN = Q(status=Turn.Status.ENDED, started_at=None)


def clean_message(text: str, *, may_be_empty: bool = False) -> str:
    text = storable(text).replace("\r\n", "\n").strip()
    if len(text) > LONGEST_MESSAGE:
        raise ValidationError(
            f"The message has {len(text):,} characters; the limit is {LONGEST_MESSAGE:,}. "
            "Attach the long part as a file."
        )
    if not text and not may_be_empty:
        raise ValidationError("The message is empty.")
    return text


def clean_key(idempotency_key: str) -> str:
    if len(idempotency_key) > LONGEST_KEY:
        raise ValidationError(f"An idempotency key has at most {LONGEST_KEY} characters.")
    return storable(idempotency_key)


def key_on_route(idempotency_key: str, route: str) -> str:
    """Scope an idempotency key to a route, so that one key can be used on several routes."""
    key = clean_key(idempotency_key)
    return key and sha256(storable(f"{route} {key}").encode()).hexdigest()


@transaction.atomic
def send_message(
    session: Session,
    text: str,
    *,
    attachments: Sequence[dict[str, Any]] = (),
    idempotency_key: str = "",
    by: User,
) -> Turn:
    require_execution(by)
    key, text = clean_key(idempotency_key), clean_message(text, may_be_empty=bool(attachments))
    task = lock_session(session)
    if key and (repeated := session.turns.filter(author=by, idempotency_key=key).first()):
        return repeated
    require_open(task)
    if session.closed_at:
        raise Conflict("This session is closed. Open another to go on.")
    _refuse_command(session, text)
    take_seat(task.organization, by=by)
    turn = session.turns.create(
        author=by,
        text=text,
        attachments=list(attachments),
        model=session.model,
        mode=session.mode,
        idempotency_key=key,
    )
    pass_ownership(task, to=by)
    enqueue_claim(task, turn=turn)
    audit(task, "message.sent", by=by, session=session.title, text=_excerpt(task, turn))
    bump(by.pk, task.organization_id, task.pk, "message")
    save_task(task)
    return turn


@transaction.atomic
def edit_message(turn: Turn, text: str, *, by: User) -> None:
    require_execution(by)
    task, turn = lock_turn(turn.pk)
    if turn.author != by:
        raise PermissionDenied("Only its author can edit a message.")
    _require_waiting(turn)
    turn.text = clean_message(text, may_be_empty=bool(turn.attachments))
    _refuse_command(turn.session, turn.text)
    turn.save(update_fields=["text"])
    audit(task, "message.edited", by=by, text=_excerpt(task, turn))
    save_task(task)


@transaction.atomic
def withdraw_message(turn: Turn, *, by: User) -> None:
    task, turn = lock_turn(turn.pk)
    _require_waiting(turn)
    close_turn(task, turn, Outcome.CANCELLED)
    audit(task, "message.withdrawn", by=by, text=_excerpt(task, turn))
    save_task(task)


def retry_turn(turn: Turn, *, by: User) -> Turn:
    """Send a failed turn's message again. It is sent once, however many people retry."""
    if turn.outcome not in (Outcome.FAILED, Outcome.INTERRUPTED):
        raise Conflict("Only a turn that failed can be retried.")
    return send_once(turn.session, turn.text, f"retry:{turn.pk}", turn.attachments, by=by)


@transaction.atomic
def approve_plan(turn: Turn, *, by: User) -> Turn:
    if turn.mode != Mode.PLAN or turn.outcome != Outcome.DONE or turn.lacks_plan:
        raise Conflict("This turn did not end in a plan.")
    require_execution(by)
    task, turn = lock_turn(turn.pk)
    key, turns = f"approve:{turn.pk}", turn.session.turns
    later = turns.filter(created_at__gt=turn.created_at).exclude(WITHDRAWN)
    if approval := later.filter(idempotency_key=key).first():
        return approval
    # The agent would apply the approval to its latest plan, which this person may not have read.
    if later.exists():
        raise Conflict("The conversation has gone on since that plan. Read the rest first.")
    if turn.session.mode == Mode.PLAN:
        configure_session(turn.session, mode=default_mode(task), by=by)
    return send_once(turn.session, APPROVAL, key, by=by)


@transaction.atomic
def send_once(
    session: Session, text: str, key: str, attachments: Sequence[dict[str, Any]] = (), *, by: User
) -> Turn:
    """Send a message once for this key, whoever asks. Withdrawing the message frees the key."""
    require_execution(by)
    lock_task(session.task_id)
    session.turns.filter(WITHDRAWN, idempotency_key=key).update(idempotency_key="")
    if sent := session.turns.filter(idempotency_key=key).first():
        return sent
    return send_message(session, text, attachments=attachments, idempotency_key=key, by=by)


def _excerpt(task: Task, turn: Turn) -> str:
    return shorten(mask_of(task)(turn.text), 200)


def _refuse_command(session: Session, text: str) -> None:
    if refusal := refusal_of(text, session.agent, session.commands):
        raise ValidationError(refusal)


def _require_waiting(turn: Turn) -> None:
    if turn.status != Turn.Status.WAITING:
        raise Conflict("Too late: this message is no longer waiting.")
