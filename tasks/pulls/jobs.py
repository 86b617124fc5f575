"""Jobs about a pull request that do not need the work tree, so each has a key of its own."""

from collections.abc import Sequence

from django.core.exceptions import ValidationError

from foundry.core.errors import Conflict, explain
from foundry.core.jobs import RetryLater, Run, job
from githubdata import pull_writes, pulls
from githubdata.client import GithubError, RateLimited, Unavailable
from githubdata.models import Check
from githubdata.queueing import as_job_errors
from tasks.core.pull_requests import failed_checks, follow_up_of, require_open_pull
from tasks.core.selectors import task_pull
from tasks.models import Session, Task
from tasks.operations.github import confirm_access
from tasks.pulls import auto_fix
from tasks.pulls.actions import record_github_error
from tasks.pulls.notifications import notify_of_pull
from users.models import Notification, User

LOG_ATTEMPTS = 3
OUTAGE_RETRY_SECONDS = 30
ROUND_RETRY_SECONDS = 10


@job("tasks.refresh_pull", slow=True, attempts=3)
def refresh_pull(run: Run, *, task_id: str) -> None:
    """Read the pull request again. Retries through an outage, and then clears the warning."""
    task, trouble = Task.objects.get(pk=task_id), ""
    try:
        if pull := task_pull(task):
            pulls.refresh_pull(pull, with_marks=True)
    except (RateLimited, Unavailable) as error:
        record_github_error(task, str(error))
        raise RetryLater(getattr(error, "seconds", OUTAGE_RETRY_SECONDS)) from error
    except GithubError as error:
        trouble = str(error)
    except ValidationError:
        pass  # The repository is known to be unreachable, and the page already says so.
    record_github_error(task, trouble)


def _announce(task: Task, merger: str) -> None:
    if pull := task_pull(task):
        text = f"{merger} merged {pull}" if merger else f"{pull} was merged"
        notify_of_pull(task, Notification.Kind.MERGED, f"{text} into {pull.base_ref}", doer=merger)


def announce_anonymously(error: str, *, task_id: str) -> None:
    _announce(Task.objects.get(pk=task_id), "")


@job("tasks.announce_merge", slow=True, attempts=3, on_give_up=announce_anonymously)
def announce_merge(run: Run, *, task_id: str) -> None:
    task = Task.objects.get(pk=task_id)
    if pull := task_pull(task):
        with as_job_errors():
            merger = pull_writes.merged_by(pull)
        run.write("notify", lambda: _announce(task, merger))


def not_sent(error: str, *, session_id: str, **rest: object) -> None:
    auto_fix.report_unsent(Session.objects.get(pk=session_id).task, error)


@job("tasks.fix", slow=True, on_give_up=not_sent)
def fix(
    run: Run, *, session_id: str, checks: list[int], comments: list[int], once: str, user_id: int
) -> None:
    session = Session.objects.get(pk=session_id)
    pull = require_open_pull(session.task)
    failed = list(failed_checks(pull).filter(pk__in=checks))
    chosen = list(pull.comments.filter(pk__in=comments))
    if not failed and not chosen:
        raise Conflict(f"What was chosen is no longer part of {pull}.")
    by = User.objects.get(pk=user_id)
    auto_fix.send_fix(session, failed, _logs(run, failed), chosen, once, by=by)


def stop_fixing(error: str, *, task_id: str, **rest: object) -> None:
    auto_fix.stop_fixing(Task.objects.get(pk=task_id), because=error, by=None)


@job("tasks.fix_round", slow=True, attempts=10, on_give_up=stop_fixing)
def fix_round(run: Run, *, task_id: str) -> None:
    _round(run, Task.objects.get(pk=task_id))


@job("tasks.fix_overdue", slow=True, attempts=10, on_give_up=stop_fixing)
def fix_overdue(run: Run, *, task_id: str, head: str) -> None:
    _round(run, Task.objects.get(pk=task_id), overdue=head)


def _round(run: Run, task: Task, *, overdue: str = "") -> None:
    follow_up, pull = follow_up_of(task), task_pull(task)
    if (fixer := follow_up.fixer) is None or pull is None or task.archived_at:
        return
    if auto_fix.round_is_under_way(task):
        raise RetryLater(ROUND_RETRY_SECONDS)
    if any(auto_fix.next_round(follow_up, pull, overdue=overdue)):
        with as_job_errors():
            confirm_access(task, fixer)
            # The last round may have moved the head, and no webhook reports a hidden comment.
            pulls.refresh_pull(pull, with_marks=True)
        checks, _ = auto_fix.next_round(follow_up_of(task), pull, overdue=overdue)
        logs = _logs(run, checks)
        auto_fix.begin_round(task, logs, f"round:{run.job.pk}", overdue=overdue, by=fixer)
    auto_fix.schedule_overdue_round(follow_up_of(task), pull)


def _logs(run: Run, checks: Sequence[Check]) -> dict[int, str]:
    """The end of each check's log. A missing log is no error: the agent can run the check."""
    logs = {}
    for check in checks:
        try:
            logs[check.pk] = pull_writes.log_tail(check) if check.has_log else ""
        except (GithubError, ValidationError) as error:
            if isinstance(error, Unavailable) and run.attempt < LOG_ATTEMPTS:
                raise
            logs[check.pk] = f"(The log could not be read. {explain(error)})"
    return logs
