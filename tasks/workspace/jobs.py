"""Sleep, waking, saving and room. Those of one task run under its key, between its other jobs."""

from datetime import timedelta

from django.conf import settings

from foundry.core.jobs import JobFailed, Run, enqueue, job
from tasks.core.state import publish_topic
from tasks.lifecycle.actions import rebuild_for_reader
from tasks.models import Task
from tasks.workspace import capacity, sleep, snapshots
from tasks.workspace.changes import glance_at_changes
from tasks.workspace.sandbox import FAULTS, live_shell
from tasks.workspace.wake import can_be_woken, wake_on_disk

SWEEP = timedelta(seconds=min(max(settings.FOUNDRY_SLEEP_SECONDS / 4 or 30, 1), 30))
NO_ROOM = "The sandbox cannot wake now: as many as may run at once are in use. Try again soon."


@job("tasks.tend_sandboxes", attempts=1, every=SWEEP)
def tend_sandboxes(run: Run) -> int:
    capacity.enforce_limits()
    return sleep.begin_due_sleep()


@job("tasks.share_room")
def share_room(run: Run) -> None:
    capacity.share_room()


def stay_awake(error: str, *, task_id: str, used_at: str) -> None:
    sleep.keep_awake(Task.objects.get(pk=task_id))


@job("tasks.sleep", attempts=3, on_give_up=stay_awake)
def fall_asleep(run: Run, *, task_id: str, used_at: str) -> bool:
    task = Task.objects.get(pk=task_id)
    try:
        return sleep.finish_sleep(task, used_at, quick=True)
    except snapshots.TooLargeForNow:
        enqueue("tasks.sleep_with_large_work", task.key, task_id=task_id, used_at=used_at)
        return False


@job("tasks.sleep_with_large_work", slow=True, attempts=3, on_give_up=stay_awake)
def fall_asleep_slowly(run: Run, *, task_id: str, used_at: str) -> bool:
    return sleep.finish_sleep(Task.objects.get(pk=task_id), used_at, quick=False)


def tell_readers(error: str, *, task_id: str) -> None:
    publish_topic(Task.objects.get(pk=task_id), f"changes:{task_id}")


@job("tasks.wake", attempts=2, on_give_up=tell_readers)
def wake(run: Run, *, task_id: str) -> None:
    task = Task.objects.get(pk=task_id)
    # The work tree's holder starts the sandbox itself, and a slow turn must not be cut short.
    if task.archived_at or task.claims.filter(held=True).exists() or not can_be_woken(task):
        return
    if not capacity.can_wake(task):
        raise JobFailed(NO_ROOM)
    try:
        if not wake_on_disk(task):
            rebuild_for_reader(task)
            return
    except FAULTS as error:
        raise JobFailed(str(error)) from error
    capacity.enforce_limits()
    glance_at_changes(task)
    publish_topic(task, f"changes:{task.pk}")


def not_saved(error: str, *, task_id: str) -> None:
    snapshots.record_unsaved(Task.objects.get(pk=task_id), error)


@job("tasks.save_work", attempts=3, on_give_up=not_saved)
def save_work(run: Run, *, task_id: str) -> None:
    task = Task.objects.get(pk=task_id)
    if shell := live_shell(task):
        snapshots.save_soon(task, shell)


@job("tasks.save_large_work", slow=True, attempts=3, on_give_up=not_saved)
def save_large_work(run: Run, *, task_id: str) -> None:
    task = Task.objects.get(pk=task_id)
    if shell := live_shell(task):
        snapshots.try_to_save(task, shell)


@job("tasks.prune_archives")
def prune_archives(run: Run, *, task_id: str, before: str = "") -> None:
    snapshots.prune(task_id, before)
