"""Puts idle sandboxes to sleep: first a grace period that any use cancels, then a save and a stop.

The status is FALLING_ASLEEP during the grace period and ASLEEP after the stop.
The second phase is a job under the task's key, so a message that arrives meanwhile starts after it.
"""

from contextlib import suppress
from datetime import timedelta

from django.conf import settings
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from foundry.core.jobs import enqueue
from sandboxes.actions import stop_sandbox
from sandboxes.daemon import shell_of
from sandboxes.models import AWAKE, Sandbox
from tasks.core.state import audit, publish_topic
from tasks.models import Task, TaskSandbox
from tasks.workspace.kept_patches import keep_patches
from tasks.workspace.sandbox import SANDBOX_ERRORS, running_sandbox
from tasks.workspace.snapshots import try_to_save

MOST_AT_ONCE = 200


def keep_awake(task: Task, *, hold: timedelta = timedelta()) -> None:
    """Record a use of the sandbox, which cancels a pending sleep.

    For the duration of `hold`, the sandbox is not stopped to free a slot either.
    """
    until = timezone.now() + hold
    awake = Sandbox.objects.filter(pk__in=task.sandboxes.filter(active=True).values("sandbox"))
    awake.filter(status__in=AWAKE, used_at__lt=until).update(used_at=until)
    if awake.filter(status=Sandbox.Status.FALLING_ASLEEP).update(status=Sandbox.Status.RUNNING):
        publish_topic(task, task.key)


def idle_sandboxes() -> QuerySet[TaskSandbox]:
    """Return the running sandboxes that nothing needs, the longest unused first."""
    idle = TaskSandbox.objects.filter(
        sandbox__status__in=AWAKE,
        sandbox__used_at__lte=timezone.now(),
        active=True,
    ).exclude(task__claims__held=True)
    return idle.select_related("task", "sandbox").order_by("sandbox__used_at")


def begin_due_sleep() -> int:
    if not settings.FOUNDRY_SLEEP_SECONDS:
        return 0
    unused_since = timezone.now() - timedelta(seconds=settings.FOUNDRY_SLEEP_SECONDS)
    due = idle_sandboxes().filter(
        sandbox__status=Sandbox.Status.RUNNING, sandbox__used_at__lte=unused_since
    )
    grace = timedelta(seconds=settings.FOUNDRY_SLEEP_GRACE_SECONDS)
    return sum(begin_sleep(link, grace) for link in due[:MOST_AT_ONCE])


@transaction.atomic
def begin_sleep(link: TaskSandbox, grace: timedelta) -> bool:
    """Start the grace period. Return False if the sandbox was used after `link` was read."""
    task, used_at = link.task, link.sandbox.used_at
    unchanged = Sandbox.objects.filter(pk=link.sandbox_id, status__in=AWAKE, used_at=used_at)
    if not unchanged.update(status=Sandbox.Status.FALLING_ASLEEP):
        return False
    enqueue("tasks.sleep", task.key, delay=grace, task_id=task.pk, used_at=used_at.isoformat())
    publish_topic(task, task.key)
    return True


def finish_sleep(task: Task, used_at: str, *, quick: bool) -> bool:
    """Save and stop the sandbox. Return False if it was used after `used_at`, or is needed."""
    still_idle = idle_sandboxes().filter(
        task=task, sandbox__status=Sandbox.Status.FALLING_ASLEEP, sandbox__used_at=used_at
    )
    if (link := still_idle.first()) and link.cloned:
        # A dead daemon is not restarted for the save, because a restart counts as a use.
        save_before_sleep(task, link.sandbox, quick=quick)
    if not (link := still_idle.first()):
        _cancel_sleep(task, used_at)
        return False
    stop_sandbox(link.sandbox)
    audit(task, "sandbox.slept", by=None)
    return True


def stop_now(task: Task) -> bool:
    """Save and stop the sandbox at once. Return False if it was not running.

    The caller holds the work tree.
    """
    link = task.sandboxes.select_related("sandbox").filter(active=True).first()
    if link is None or link.sandbox.status == Sandbox.Status.ASLEEP:
        return False
    if link.cloned:
        with suppress(*SANDBOX_ERRORS):
            save_before_sleep(task, running_sandbox(task))
    stop_sandbox(link.sandbox)
    return True


def save_before_sleep(task: Task, sandbox: Sandbox, *, quick: bool = False) -> None:
    """Save a snapshot, and the diff that pages show while the sandbox is asleep."""
    shell = shell_of(sandbox)
    try_to_save(task, shell, quick=quick)
    with suppress(*SANDBOX_ERRORS):
        keep_patches(task, shell)


def _cancel_sleep(task: Task, used_at: str) -> None:
    if task.sandboxes.filter(active=True, sandbox__used_at=used_at).exists():
        keep_awake(task)
