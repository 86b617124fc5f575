"""Ends a turn that has worked for too long. Time spent waiting for a person does not count."""

from datetime import datetime, timedelta
from uuid import UUID

from django.db import transaction
from django.db.models import QuerySet
from django.template.defaultfilters import pluralize
from django.utils import timezone

from tasks.core.ledger.budgets import limits_of
from tasks.core.state import audit, lock_turn, save_task
from tasks.models import Turn
from tasks.scheduling.turn_status import stop_turn


def overdue_turns() -> list[UUID]:
    running = _followed().select_related("session__task").defer("text", "session__agent_state")
    turns = list(running.prefetch_related("requests"))
    organizations = {turn.session.task.organization_id for turn in turns}
    minutes = {each: limits_of(each).minutes_allowed for each in organizations}
    return [turn.pk for turn in turns if _is_over(turn, minutes[turn.session.task.organization_id])]


@transaction.atomic
def stop_overdue_turn(turn_id: UUID | str) -> None:
    task, turn = lock_turn(turn_id)
    minutes = limits_of(task.organization_id).minutes_allowed
    if not (_followed().filter(pk=turn_id).exists() and _is_over(turn, minutes)):
        return
    turn.stop_reason = (
        f"The turn reached its time limit of {minutes:,} minute{pluralize(minutes)}, and was "
        "stopped. Its changes are kept: send a message to go on."
    )
    turn.save(update_fields=["stop_reason"])
    stop_turn(task, turn)
    audit(task, "turn.timed_out", by=None, minutes=minutes)
    save_task(task)


def time_worked(turn: Turn, now: datetime) -> timedelta:
    """Since a runner got it, less the time in which any request to a person was open."""
    worked, since = timedelta(0), turn.running_since or now
    awaited = (request for request in turn.requests.all() if request.blocking)
    for request in sorted(awaited, key=lambda request: request.asked_at):
        worked += max(timedelta(0), request.asked_at - since)
        since = max(since, request.answered_at or now)
    return worked + now - since


def _is_over(turn: Turn, minutes: int) -> bool:
    return bool(minutes) and time_worked(turn, timezone.now()) >= timedelta(minutes=minutes)


def _followed() -> QuerySet[Turn]:
    """While no runner follows a turn, its agent may long have finished or asked something."""
    return Turn.objects.filter(
        status=Turn.Status.RUNNING, stop_requested=False, leased_until__gt=timezone.now()
    )
