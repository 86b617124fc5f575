"""Requests, stops and ends the runs of a check."""

from datetime import timedelta
from typing import Any
from uuid import UUID

from django.db import transaction
from django.db.models import F, Q
from django.utils import timezone

from foundry.core import topics
from foundry.core.errors import Conflict
from foundry.core.jobs import enqueue
from foundry.core.text import shorten, storable
from tasks.checks.fixing import ASKED_BY_CHECK, send_by_itself
from tasks.checks.selectors import NO_COMMAND, obstacle_to_running
from tasks.core.access import require_execution
from tasks.core.recipes import environment_of
from tasks.core.state import audit, lock_open_task, lock_task
from tasks.models import CheckRun, Task, Turn
from tasks.scheduling.turn_status import LONGEST_ERROR
from tasks.transcript.masking import mask_of
from tasks.workspace.sleep import keep_awake
from users.models import User

Status = CheckRun.Status

KEPT_RUNS = 20
# A run renews this while it lasts, so a worker that dies keeps no sandbox awake.
AWAKE_FOR = timedelta(seconds=15)


@transaction.atomic
def request_check(task: Task, *, by: User) -> CheckRun:
    """Run the check on the task's files, in place of any run that has not ended."""
    require_execution(by)
    task = lock_open_task(task.pk)
    if not (command := environment_of(task.repository).check_command):
        raise Conflict(NO_COMMAND)
    if obstacle := obstacle_to_running(task):
        raise Conflict(obstacle)
    audit(task, "check.requested", by=by)
    return _enqueue_run(task, command, by=by)


def on_turn_ended(task: Task, tree: str) -> None:
    """Run the check if the turn that has just ended calls for that. `tree` is its result."""
    # The caller has read the environment along with the task, so that this costs no query.
    if hasattr(task.repository, "environment") and task.repository.environment.check_command:
        _run_after_turn(task.pk, tree)


@transaction.atomic
def _run_after_turn(task_id: UUID, tree: str) -> None:
    task = lock_task(task_id)
    environment, last = environment_of(task.repository), task.check_runs.defer("log").first()
    command = environment.check_command
    # An agent may mend a failure without a change to the files, as by installing a package.
    calls_for_run = ASKED_BY_CHECK
    if environment.check_after_turns:
        calls_for_run |= ~Q(tree_before=F("tree_after"))
    turn = Turn.objects.filter(session__task=task).exclude(tree_after="").order_by("-ended_at")[:1]
    turns = Turn.objects.filter(calls_for_run, pk__in=turn)
    if last:
        if last.status == Status.QUEUED:
            return
        if (last.status, last.tree, last.command) == (Status.RUNNING, tree, command):
            return
        turns = turns.filter(ended_at__gt=last.started_at or last.created_at)
    if command and turns.exists() and not obstacle_to_running(task):
        _enqueue_run(task, command, by=task.owner, automatic=True)


def _enqueue_run(task: Task, command: str, *, by: User, automatic: bool = False) -> CheckRun:
    for older in task.check_runs.filter(status__in=CheckRun.ACTIVE).defer("log"):
        _end(older, Status.STOPPED, "A newer run replaced it.")
    run = task.check_runs.create(author=by, automatic=automatic, command=command)
    old = list(task.check_runs.values_list("pk", flat=True)[KEPT_RUNS:])
    task.check_runs.filter(pk__in=old).only("pk").delete()
    keep_awake(task, hold=AWAKE_FOR)
    # The key is not the task's, so that no message or operation waits for a check.
    enqueue("tasks.run_check", f"check:{task.pk}", run_id=str(run.pk))
    announce(run)
    return run


@transaction.atomic
def stop_check(run: CheckRun, *, by: User) -> None:
    """Stop the run, unless it has ended. Its job then ends the processes."""
    task = lock_task(run.task_id)
    if _end(run, Status.STOPPED, f"{by.display_name} stopped it."):
        audit(task, "check.stopped", by=by)


@transaction.atomic
def update_run(run: CheckRun, **values: Any) -> bool:
    """Store a run's progress. Return False if it has ended, as by Stop."""
    if not CheckRun.objects.filter(pk=run.pk, status__in=CheckRun.ACTIVE).update(**values):
        return False
    vars(run).update(values)
    if values.keys() == {"log"}:
        topics.publish_to_viewers(run.task_id, f"check-log:{run.task_id}")
    else:
        announce(run)
    return True


@transaction.atomic
def end_run(run: CheckRun, status: str, detail: str = "", **values: Any) -> None:
    """Store a run's result, unless it has ended, and pass a failure on if that is wanted."""
    task = lock_task(run.task_id)
    detail = shorten(mask_of(task)(storable(detail)), LONGEST_ERROR)
    if _end(run, status, detail, **values) and status == Status.FAILED:
        send_by_itself(task, run)


def _end(run: CheckRun, status: str, detail: str, **values: Any) -> bool:
    return update_run(run, status=status, detail=detail, ended_at=timezone.now(), **values)


def announce(run: CheckRun) -> None:
    topics.publish_to_viewers(run.task_id, f"check:{run.task_id}")
