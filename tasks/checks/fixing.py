"""Sends a failed check to the agent: on request, or by itself up to the repository's count."""

from django.db import transaction
from django.db.models import Q

from foundry.core import topics
from foundry.core.errors import USER_ERRORS, Conflict, explain
from tasks.checks.fix_message import message_about
from tasks.checks.selectors import standing_of
from tasks.core.recipes import environment_of
from tasks.core.state import audit, lock_open_task
from tasks.models import CheckRun, FollowUp, Mode, Outcome, Session, Task, Turn
from tasks.scheduling.turn_status import notify_owner
from tasks.shapes.events import Notice
from tasks.transcript.masking import mask_of
from tasks.transcript.recording import record
from tasks.turns.messages import WITHDRAWN, send_once
from users.models import Notification, User

# A message's idempotency key says that a check is its subject, and whether a person sent it.
BY_HAND, BY_ITSELF = "check-run:asked:", "check-run:unasked:"
ASKED_BY_CHECK = Q(idempotency_key__startswith="check-run:")


@transaction.atomic
def send_to_agent(run: CheckRun, session: Session, *, by: User) -> Turn:
    """Send the run's failure as this person's message. It is sent once, however many ask."""
    task = lock_open_task(run.task_id)
    run.refresh_from_db()
    if run.sent and not Turn.objects.filter(WITHDRAWN, pk=run.sent.pk).exists():
        return run.sent
    standing = standing_of(task)
    if standing.run != run or standing.changed:
        raise Conflict("That result is stale. Run the check again first.")
    if not standing.can_be_sent:
        raise Conflict("The check has not failed, so there is nothing to send.")
    return _send(task, run, session, BY_HAND, by=by)


def send_by_itself(task: Task, run: CheckRun) -> None:
    """Send a failure in the owner's name, or note why not. The caller locks the task."""
    environment = environment_of(task.repository)
    turns = Turn.objects.filter(session__task=task).exclude(WITHDRAWN)
    last = turns.select_related("session").order_by("created_at").last()
    if not (last and (most := environment.check_fixes)) or run.command != environment.check_command:
        return
    if reason := _reason_to_keep_quiet(task, last):
        _note(run, f"It was not sent to the agent. {reason}")
    elif (count := _sent_in_a_row(task)) >= most:
        _give_up(task, run, last.session, count)
    else:
        try:
            with transaction.atomic():
                _send(task, run, last.session, BY_ITSELF, by=task.owner)
                audit(task, "check.sent", by=None, attempt=count + 1, most=most)
        except USER_ERRORS as error:
            _note(run, f"It was not sent to the agent. {explain(error)}")


def _reason_to_keep_quiet(task: Task, last: Turn) -> str:
    if task.claims.filter(turn__isnull=False).exists():
        return "Another message came first."
    if task.claims.filter(operation__isnull=False).exists():
        return "Other work was under way."
    if last.outcome != Outcome.DONE:
        return f"The last turn {'was stopped' if last.outcome == Outcome.CANCELLED else 'failed'}."
    if Mode.PLAN in (last.mode, last.session.mode):
        return "The session is in plan mode."
    # Both would send the same failure, and only the pull request's rounds are pushed.
    if FollowUp.objects.filter(task=task, fixer__isnull=False).exists():
        return "Automatic fixing of the pull request is on."
    return ""


def _sent_in_a_row(task: Task) -> int:
    """Count the failures that went by themselves since the last pass and anybody's last message."""
    turns = Turn.objects.filter(session__task=task).order_by("-created_at")
    unasked = Q(idempotency_key__startswith=BY_ITSELF)
    resets = [
        turns.exclude(unasked).exclude(WITHDRAWN).values_list("created_at", flat=True).first(),
        task.check_runs.filter(status="passed").values_list("ended_at", flat=True).first(),
    ]
    since = max(filter(None, resets), default=task.created_at)
    return turns.filter(unasked, created_at__gt=since).count()


def _give_up(task: Task, run: CheckRun, session: Session, count: int) -> None:
    tries = "1 try" if count == 1 else f"{count} tries"
    text = f"The check still fails after {tries}, so it no longer goes to the agent by itself."
    _note(run, text)
    # A person who runs it again has been told.
    if run.automatic and not session.closed_at:
        record(session, None, [Notice(text=text, warning=True)])
        notify_owner(task, session, Notification.Kind.FIXING_STOPPED, text)


def _send(task: Task, run: CheckRun, session: Session, kind: str, *, by: User) -> Turn:
    run.sent = send_once(session, mask_of(task)(message_about(run)), f"{kind}{run.pk}", by=by)
    run.not_sent = ""
    run.save(update_fields=["sent", "not_sent"])
    topics.publish_to_viewers(task.pk, f"check:{task.pk}")
    return run.sent


def _note(run: CheckRun, text: str) -> None:
    run.not_sent = text
    run.save(update_fields=["not_sent"])
