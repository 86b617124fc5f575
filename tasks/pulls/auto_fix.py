"""Has the agent fix failed checks and address comments: on request, or automatically in rounds."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from hashlib import sha256

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import QuerySet

from foundry.core.errors import Conflict
from foundry.core.jobs import enqueue
from foundry.core.models import Job
from githubdata.models import Check, Comment, PullRequest
from tasks.core.access import require_execution, require_push_access
from tasks.core.pull_requests import (
    allowed_bots,
    failed_checks,
    follow_up_of,
    is_ignored_bot,
    require_open_pull,
)
from tasks.core.selectors import active_session, rules_of, task_pull
from tasks.core.state import audit, lock_open_task, lock_task, publish_topic, require_open
from tasks.models import FollowUp, Operation, Session, Task, Turn
from tasks.operations.actions import request_operation
from tasks.operations.push import PushArguments
from tasks.pulls.fix_message import MOST_CHECKS, MOST_COMMENTS, message_about
from tasks.pulls.notifications import notify_of_pull
from tasks.turns.messages import send_once
from users.models import Notification, User

MOST_ROUNDS = 5
MOST_REMEMBERED = 1_000
# A review arrives as several webhooks. A round waits this long, so that it covers them all.
ROUND_DELAY = timedelta(seconds=10)
# How long a failure waits for the other checks. A status can stay pending until a person acts.
CHECKS_TIMEOUT = timedelta(minutes=10)


@transaction.atomic
def request_fix(
    session: Session, *, checks: Sequence[int], comments: Sequence[int], by: User
) -> None:
    """Have the agent fix these checks and comments. A job fetches the logs and sends them."""
    require_execution(by)
    task = lock_open_task(session.task_id)
    pull, checks, comments = require_open_pull(task), sorted({*checks}), sorted({*comments})
    if session.closed_at:
        raise Conflict("This session is closed. Open another to go on.")
    if not checks and not comments:
        raise ValidationError("Choose a failed check or a comment first.")
    if len(checks) > MOST_CHECKS or len(comments) > MOST_COMMENTS:
        raise ValidationError(
            f"One message takes at most {MOST_CHECKS} checks and {MOST_COMMENTS} comments."
        )
    known_checks = failed_checks(pull).values_list("pk", flat=True)
    known_comments = pull.comments.values_list("pk", flat=True)
    if {*checks} - {*known_checks} or {*comments} - {*known_comments}:
        raise Conflict(f"That is no longer among the failed checks and comments of {pull}.")
    # A double click sends one message. Once a turn has ended, the same may be asked again.
    request = (checks, comments, session.turns.filter(status=Turn.Status.ENDED).count())
    enqueue(
        "tasks.fix",
        f"pull:{task.pk}:fix",
        session_id=str(session.pk),
        checks=checks,
        comments=comments,
        once=f"fix:{sha256(repr(request).encode()).hexdigest()}",
        user_id=by.pk,
    )


@transaction.atomic
def send_fix(
    session: Session,
    checks: Sequence[Check],
    logs: Mapping[int, str],
    comments: Sequence[Comment],
    once: str,
    *,
    by: User,
) -> Turn:
    task = lock_task(session.task_id)
    text = message_about(require_open_pull(task), checks, logs, comments)
    turn = send_once(session, text, once, by=by)
    follow_up = follow_up_of(task)
    follow_up.sent_checks = _remember(follow_up.sent_checks, [check.pk for check in checks])
    follow_up.sent_comments = _remember(follow_up.sent_comments, [each.pk for each in comments])
    follow_up.pending_comments = sorted({*follow_up.pending_comments} - {*follow_up.sent_comments})
    follow_up.error = ""
    _save(follow_up)
    return turn


@transaction.atomic
def report_unsent(task: Task, error: str) -> None:
    follow_up = follow_up_of(lock_task(task.pk))
    follow_up.error = f"Nothing was sent to the agent. {error}"
    _save(follow_up)


@transaction.atomic
def start_fixing(session: Session, *, by: User) -> None:
    """Turn automatic fixing on in this person's name, with all of its rounds."""
    require_execution(by)
    require_push_access(session.task, by)
    task = lock_open_task(session.task_id)
    require_open_pull(task)
    follow_up = follow_up_of(task)
    follow_up.fixer, follow_up.session, follow_up.rounds, follow_up.error = by, session, 0, ""
    _save(follow_up)
    audit(task, "fixing.started", by=by)
    request_round(task)


@transaction.atomic
def stop_fixing(task: Task, *, because: str = "", by: User | None) -> None:
    """Turn automatic fixing off. With `because`, the owner is notified of that reason.

    A round that is under way goes on, but is not pushed.
    """
    task = lock_task(task.pk)
    follow_up = follow_up_of(task)
    if follow_up.fixer is None:
        return
    follow_up.fixer, follow_up.error = None, because and f"Automatic fixing stopped. {because}"
    if by:
        follow_up.pending_comments = []
    _save(follow_up)
    _pushes(task).filter(status=Operation.Status.QUEUED).delete()
    audit(task, "fixing.stopped", by=by, because=because)
    if because:
        notify_of_pull(task, Notification.Kind.FIXING_STOPPED, because)


def collect_for_round(task: Task, comments: Sequence[Comment], *, checks_failed: bool) -> None:
    """Keep new comments for the next round, and request that round. The caller locks the task."""
    follow_up = follow_up_of(task)
    wanted = [comment.pk for comment in comments if _asks_for_work(comment)]
    if not (follow_up.fixer and (pull := task_pull(task))):
        return
    if wanted:
        follow_up.pending_comments = _remember(follow_up.pending_comments, wanted)
        follow_up.save()
    # Checks start late and are rerun, so any unsent failure counts, even if it is not new.
    if wanted or checks_failed or _unsent_failures(follow_up, pull).exists():
        request_round(task)


def next_round(
    follow_up: FollowUp, pull: PullRequest, *, overdue: str = ""
) -> tuple[list[Check], list[Comment]]:
    """The failed checks and the comments that the agent has not been sent.

    Failures count once none of the head's checks is running, or if that head is `overdue`.
    """
    checks = _unsent_failures(follow_up, pull)
    if overdue != pull.head_sha and _has_running_checks(pull):
        checks = checks.none()
    pending = pull.comments.filter(pk__in=follow_up.pending_comments, hidden="", resolved=False)
    bots = allowed_bots(follow_up.task.repository_id)
    comments = [each for each in pending if _asks_for_work(each) and not is_ignored_bot(each, bots)]
    return list(checks[:MOST_CHECKS]), comments[:MOST_COMMENTS]


def schedule_overdue_round(follow_up: FollowUp, pull: PullRequest) -> None:
    """Schedule a round for failures that wait for other checks, in case those never end."""
    if _unsent_failures(follow_up, pull).exists() and _has_running_checks(pull):
        task_id, head = str(follow_up.task_id), pull.head_sha
        key = f"pull:{task_id}:overdue:{head[:12]}"
        if not Job.objects.filter(key=key, place=Job.Position.LATER).exists():
            enqueue("tasks.fix_overdue", key, delay=CHECKS_TIMEOUT, task_id=task_id, head=head)


def round_is_under_way(task: Task) -> bool:
    return _pushes(task).exists()


@transaction.atomic
def begin_round(
    task: Task, logs: Mapping[int, str], once: str, *, overdue: str = "", by: User
) -> None:
    """Send the agent the next round's message, and queue a push behind it."""
    task = lock_task(task.pk)
    follow_up = follow_up_of(task)
    if follow_up.fixer != by:
        return
    require_open(task)
    checks, comments = next_round(follow_up, require_open_pull(task), overdue=overdue)
    if not checks and not comments:
        return
    if follow_up.rounds >= MOST_ROUNDS:
        stop_fixing(task, because=f"It has had its {MOST_ROUNDS} rounds.", by=None)
        return
    session = follow_up.session
    if session is None or session.closed_at:
        session = active_session(by, task)
    follow_up.rounds += 1
    follow_up.save()
    turn = send_fix(session, checks, logs, comments, once, by=by)
    push = PushArguments(after_turn=str(turn.pk), hooks=rules_of(task.repository).hooks)
    request_operation(task, Operation.Kind.PUSH, **push.dump(), by=by)
    if len(comments) == MOST_COMMENTS:
        request_round(task)


def _asks_for_work(comment: Comment) -> bool:
    settled = comment.verdict in (Comment.Verdict.APPROVED, Comment.Verdict.DISMISSED)
    # `next_round` checks whether the bot is allowed.
    may_ask = comment.author_can_write or comment.author_is_bot
    return may_ask and bool(comment.body.strip()) and not settled


def _unsent_failures(follow_up: FollowUp, pull: PullRequest) -> QuerySet[Check]:
    return failed_checks(pull).exclude(pk__in=follow_up.sent_checks)


def _has_running_checks(pull: PullRequest) -> bool:
    return any(check.is_running for check in pull.checks.filter(state=Check.State.PENDING))


def request_round(task: Task) -> None:
    key = f"pull:{task.pk}:rounds"
    if not Job.objects.filter(key=key, place=Job.Position.LATER).exists():
        enqueue("tasks.fix_round", key, delay=ROUND_DELAY, task_id=str(task.pk))


def _pushes(task: Task) -> QuerySet[Operation]:
    """The pushes of rounds that have not ended."""
    return task.operations.filter(ended_at=None, arguments__has_key="after_turn")


def _remember(earlier: list[int], more: list[int]) -> list[int]:
    return list(dict.fromkeys([*earlier, *more]))[-MOST_REMEMBERED:]


def _save(follow_up: FollowUp) -> None:
    follow_up.save()
    publish_topic(follow_up.task, follow_up.task.key)
