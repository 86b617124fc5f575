"""Asks the remote whether a prewarmed clone is current, while the person types.

The answer is the result of the job that asked.
"""

from datetime import timedelta

from django.db.models import QuerySet
from django.utils import timezone

from foundry.core.errors import USER_ERRORS
from foundry.core.jobs import Run, enqueue, job
from foundry.core.models import Job
from githubdata.errors import GithubError
from sandboxes.daemon import shell_of
from tasks.git.prepared_clone import confirm_clone
from tasks.models import PreparedSandbox, Task
from tasks.workspace.remotes import remote_of
from tasks.workspace.sandbox import SANDBOX_ERRORS

# A task may lack a commit that was pushed up to this long before it started.
FRESH_FOR = timedelta(seconds=10)
SHORTEST_INTERVAL = timedelta(seconds=3)


def request_confirmation(prepared: PreparedSandbox) -> None:
    """Have the remote asked, unless it has just been asked or the clone is known to be behind."""
    latest = _confirmations(prepared).last()
    if latest is None or (latest.result and latest.created_at < timezone.now() - SHORTEST_INTERVAL):
        enqueue("tasks.confirm_prepared", key=_key_of(prepared), prepared_id=prepared.pk)


def confirmed_base(prepared: PreparedSandbox) -> str:
    """The default branch, if a fresh answer says that the clone is current. Otherwise ""."""
    latest = _confirmations(prepared).exclude(finished_at=None).last()
    if not (latest and latest.result and latest.started_at):
        return ""
    if latest.started_at < timezone.now() - FRESH_FOR:
        return ""
    # Whoever has just merged a task expects its work in the next one.
    merged = Task.objects.filter(repository=prepared.repository_id, merged_at__gt=latest.started_at)
    return "" if merged.exists() else str(latest.result)


@job("tasks.confirm_prepared", slow=True, attempts=1)
def confirm_prepared(run: Run, *, prepared_id: int) -> str:
    """An error only means no confirmation. The task asks the remote itself, and reports it."""
    prepared = PreparedSandbox.objects.filter(pk=prepared_id).first()
    if not (prepared and prepared.repository):
        return ""
    try:
        remote = remote_of(Task(repository=prepared.repository), write=False)
        return confirm_clone(shell_of(prepared.sandbox), remote, prepared.commit)
    except (GithubError, *SANDBOX_ERRORS, *USER_ERRORS):
        return ""


def _confirmations(prepared: PreparedSandbox) -> QuerySet[Job]:
    return Job.objects.filter(key=_key_of(prepared), name="tasks.confirm_prepared").order_by("pk")


def _key_of(prepared: PreparedSandbox) -> str:
    return f"sandbox:{prepared.sandbox_id}"
