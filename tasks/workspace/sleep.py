"""Sleep in two phases: a grace period that any use cancels, then saving and stopping.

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
    """Note a use. During `hold`, the sandbox does not give up its room to another either."""
    until = timezone.now() + hold
    awake = Sandbox.objects.filter(pk__in=task.sandboxes.filter(active=True).values("sandbox"))
    awake.filter(status__in=AWAKE, used_at__lt=until).update(used_at=until)
    if awake.filter(status=Sandbox.Status.SLEEPING).update(status=Sandbox.Status.RUNNING):
        publish_topic(task, task.key)


def idle_sandboxes() -> QuerySet[TaskSandbox]:
    """Those that run although nothing needs them, the longest unused first."""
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
    """False if it has been used since it was read."""
    task, used_at = link.task, link.sandbox.used_at
    unchanged = Sandbox.objects.filter(pk=link.sandbox_id, status__in=AWAKE, used_at=used_at)
    if not unchanged.update(status=Sandbox.Status.SLEEPING):
        return False
    enqueue("tasks.sleep", task.key, delay=grace, task_id=task.pk, used_at=used_at.isoformat())
    publish_topic(task, task.key)
    return True


def finish_sleep(task: Task, used_at: str, *, quick: bool) -> bool:
    """False if the sandbox was used after `used_at`, or something has come to need it."""
    still_idle = idle_sandboxes().filter(
        task=task, sandbox__status=Sandbox.Status.SLEEPING, sandbox__used_at=used_at
    )
    if (link := still_idle.first()) and link.cloned:
        # A daemon that died is not started again for this, which would count as a use.
        save_before_sleep(task, link.sandbox, quick=quick)
    if not (link := still_idle.first()):
        _call_off(task, used_at)
        return False
    stop_sandbox(link.sandbox)
    audit(task, "sandbox.slept", by=None)
    return True


def stop_now(task: Task) -> bool:
    """For the work tree's holder. False if nothing ran."""
    link = task.sandboxes.select_related("sandbox").filter(active=True).first()
    if link is None or link.sandbox.status == Sandbox.Status.ASLEEP:
        return False
    if link.cloned:
        with suppress(*SANDBOX_ERRORS):
            save_before_sleep(task, running_sandbox(task))
    stop_sandbox(link.sandbox)
    return True


def save_before_sleep(task: Task, sandbox: Sandbox, *, quick: bool = False) -> None:
    """Keep what will be wanted while nothing runs."""
    shell = shell_of(sandbox)
    try_to_save(task, shell, quick=quick)
    with suppress(*SANDBOX_ERRORS):
        keep_patches(task, shell)


def _call_off(task: Task, used_at: str) -> None:
    if task.sandboxes.filter(active=True, sandbox__used_at=used_at).exists():
        keep_awake(task)
