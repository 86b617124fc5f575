"""The runner's database reads and writes. A write with an old fencing token is rejected."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import reduce
from operator import or_
from typing import Any
from uuid import UUID

from django.conf import settings
from django.db import transaction
from django.db.models import F, Q
from django.utils import timezone

from foundry.core.jobs import enqueue
from foundry.core.text import storable, storable_json
from sandboxes.acp import AgentEvent, Batch
from sandboxes.acp.values import Json
from sandboxes.models import Sandbox
from tasks.core.ledger.calls import NOTHING_USED
from tasks.core.state import lock_task, lock_turn, save_task
from tasks.models import AgentRequest, Session, Task, Turn
from tasks.scheduling.turn_status import AGENT_STEP, begin_finishing, hand_to_job, notify_owner
from tasks.shapes.events import (
    AgentEnd,
    CommandsOffered,
    ModelsOffered,
    RequestClosed,
    Step,
)
from tasks.shapes.sessions import (
    RequestDetails,
)
from tasks.transcript.recording import LONGEST_FIELD, Item, record
from tasks.turns.agent_requests import send_missed_answers, withdraw_request
from tasks.turns.finish import end_at_checkpoint
from tasks.turns.gateway_records import store_records
from users.actions.inbox import mark_unread_for_all
from users.models import Notification

LEASE = timedelta(seconds=settings.FOUNDRY_LEASE_SECONDS)
REQUESTS = AgentRequest.Kind.values
NOT_FOR_THE_TRANSCRIPT = (
    *("ready", "offer", "commands", "usage", "end"),
    *("steered", "withdrawn", "untold", "no_plan"),
)


class TurnLeaseLost(Exception):
    """Another runner has taken the turn over."""


@dataclass(frozen=True)
class Lease:
    turn_id: UUID
    number: int  # the fencing token, which each claim of the turn increments


@dataclass(frozen=True)
class TurnControls:
    """The Stop and the answers that people have given to a running turn."""

    stop: bool
    answers: list[AgentRequest]


@dataclass(frozen=True)
class Counted:
    """What the gateway's journal holds of a sandbox as its turn ends."""

    sandbox: Sandbox
    records: list[Json] | None  # None if the gateway did not answer


def claim_turns() -> list[Lease]:
    """Lease the running turns that have no runner, or whose lease has expired."""
    now = timezone.now()
    free = Turn.objects.filter(status=Turn.Status.RUNNING, leased_until__lte=now)
    return [
        Lease(pk, number + 1)
        for pk, number in free.values_list("pk", "lease")
        if free.filter(pk=pk, lease=number).update(lease=number + 1, leased_until=now + LEASE)
    ]


def extend_leases(leases: list[Lease], by: timedelta = LEASE) -> None:
    for start in range(0, len(leases), 200):
        held = (Q(pk=lease.turn_id, lease=lease.number) for lease in leases[start : start + 200])
        # A turn that was given back to a job must be free for a runner when it returns.
        running = Turn.objects.filter(reduce(or_, held), status=Turn.Status.RUNNING)
        running.update(leased_until=timezone.now() + by)


def has_running_turns() -> bool:
    return Turn.objects.filter(status=Turn.Status.RUNNING).exists()


def turns_with_controls() -> set[UUID]:
    has_controls = Q(stop_requested=True) | Q(requests__answered_by__isnull=False)
    return set(
        Turn.objects.filter(has_controls, status=Turn.Status.RUNNING).values_list("pk", flat=True)
    )


def read_controls(lease: Lease) -> TurnControls:
    turn = Turn.objects.only("lease", "stop_requested").filter(pk=lease.turn_id).first()
    if turn is None or turn.lease != lease.number:
        raise TurnLeaseLost
    answered = turn.requests.filter(passed_on=False).exclude(answered_by=None)
    return TurnControls(turn.stop_requested, list(answered))


@transaction.atomic
def commit_start(lease: Lease, turn: Turn, *, state: Json | None = None, tree: str = "") -> None:
    """Store the agent's state as a turn begins, the checkpoint before the turn, or both."""
    with suppress(Task.DoesNotExist):  # Then its turn is gone too.
        lock_task(turn.session.task_id)
    held = Turn.objects.filter(pk=turn.pk, lease=lease.number, status=Turn.Status.RUNNING)
    if not held.update(tree_before=tree or F("tree_before")):
        raise TurnLeaseLost
    if state is not None:
        Session.objects.filter(pk=turn.session_id).update(agent_state=state)


@transaction.atomic
def give_back(lease: Lease) -> None:
    hand_to_job(*_lock(lease))


@transaction.atomic
def commit_batch(
    lease: Lease, batch: Batch, *, tree: str | None = None, counted: Counted | None = None
) -> None:
    """Store a batch's events and the stream's cursor in one transaction.

    If the agent has ended, `tree` is the checkpoint after it, or "" if it needs none. With None, a
    job takes the checkpoint and ends the turn. `counted` replaces the agent's own account of usage.
    """
    task, turn = _lock(lease)
    session = turn.session
    items: list[Item] = []
    asked: list[AgentRequest] = []
    offered = (session.offered_models, session.commands)
    for event in batch.happenings:
        kind, data = event.kind, event.data
        if kind == "usage" and counted:
            continue
        if kind in REQUESTS:
            stored = storable_json(data, longest=LONGEST_FIELD)
            blocking = RequestDetails.load(stored).blocking
            asked.append(
                request := turn.requests.create(kind=kind, asked=stored, blocking=blocking)
            )
            items.append((kind, {**data, kind: str(request.pk)}))
        elif kind in NOT_FOR_THE_TRANSCRIPT:
            items += _apply(task, turn, kind, storable_json(data, longest=LONGEST_FIELD))
        else:
            items.append((kind, data))
    session.agent_state = batch.state
    session.save(update_fields=["agent_state"])
    record(session, turn, items)
    kinds = {event.kind for event in batch.happenings}
    awaited = turn.requests.filter(pk__in=[each.pk for each in asked if each.blocking])
    if request_for_owner := awaited.filter(answered_at=None).order_by("asked_at").first():
        notify_owner(task, session, Notification.Kind.NEEDS_INPUT, request_for_owner.summary)
    elif asked:
        mark_unread_for_all(task.pk, session.pk)
    if counted:
        store_records(task, counted.sandbox, counted.records or [])
        turn.usage = {} if counted.records is None else NOTHING_USED.dump()
        turn.save(update_fields=["usage"])
    if end := end_of(batch):
        if turn.news and "untold" not in kinds:
            session.news = [news for news in session.news if news not in turn.news]
            session.save(update_fields=["news"])
        send_missed_answers(turn)
        task.refresh_from_db()  # Whoever gave such an answer owns the task.
        if tree is not None:
            end_at_checkpoint(task, turn, end.outcome, end.error, tree=tree)
        else:
            begin_finishing(task, turn, end.outcome, end.error)
        save_task(task)
    elif asked or "withdrawn" in kinds or offered != (session.offered_models, session.commands):
        save_task(task)


def end_of(batch: Batch) -> AgentEnd | None:
    ends = (each.data for each in batch.happenings if each.kind == "end")
    return next((AgentEnd.load(storable_json(end, longest=LONGEST_FIELD)) for end in ends), None)


def changes_nothing(batch: Batch, session: Session) -> bool:
    """Whether the batch of a warm turn only repeats what its session has stored."""

    def is_known(event: AgentEvent) -> bool:
        if event.kind == "offer":
            offered = ModelsOffered.load(storable_json(event.data, longest=LONGEST_FIELD)).models
            return [model.dump() for model in offered] == list(session.offered_models)
        return event.kind == "ready"

    return all(map(is_known, batch.happenings))


def is_transcript_only(batch: Batch) -> bool:
    """Whether the batch changes only the transcript and the agent's state."""
    return not any(each.kind in (*REQUESTS, *NOT_FOR_THE_TRANSCRIPT) for each in batch.happenings)


@transaction.atomic
def give_up(lease: Lease, outcome: str, error: str) -> None:
    """End a turn that the runner cannot follow any further."""
    task, turn = _lock(lease)
    # No runner follows the agent any more, so it must not keep editing the work tree.
    enqueue("tasks.end_agent", key=task.key, session_id=str(turn.session_id))
    begin_finishing(task, turn, outcome, storable(error))
    save_task(task)
    send_missed_answers(turn)


def _lock(lease: Lease) -> tuple[Task, Turn]:
    try:
        task, turn = lock_turn(lease.turn_id)
    except (Task.DoesNotExist, Turn.DoesNotExist):
        raise TurnLeaseLost from None  # Its organization was deleted.
    if turn.lease != lease.number or turn.status != Turn.Status.RUNNING:
        raise TurnLeaseLost
    return task, turn


def _apply(task: Task, turn: Turn, kind: str, data: dict[str, Any]) -> list[Item]:
    """Apply an agent event that is not itself recorded, and return any events to record."""
    session = turn.session
    if kind == "ready":
        if session.entries.filter(turn=turn, key="steps", data__status="running").exists():
            return [Step(**AGENT_STEP, status="done")]
    elif kind == "offer":
        session.offered_models = [model.dump() for model in ModelsOffered.load(data).models]
        session.save(update_fields=["offered_models"])
    elif kind == "commands":
        session.commands = [command.dump() for command in CommandsOffered.load(data).items]
        session.save(update_fields=["commands"])
    elif kind == "usage":
        # The agent prices the demo's scripted answers as if a provider had given them.
        turn.usage = {} if task.repository.is_demo else data
        turn.save(update_fields=["usage"])
    elif kind == "steered":
        turn.requests.filter(asked__request=RequestClosed.load(data).request).update(passed_on=True)
    elif kind == "withdrawn":
        return withdraw_request(turn, RequestClosed.load(data).request)
    elif kind == "no_plan":
        turn.lacks_plan = True
        turn.save(update_fields=["lacks_plan"])
    return []
