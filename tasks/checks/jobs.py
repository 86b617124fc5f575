"""The job that starts a check, follows it and judges it. A retry picks up the same process."""

import time
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Any, NoReturn

from django.db.models import Q
from django.utils import timezone

from foundry.core.errors import USER_ERRORS, Conflict, explain
from foundry.core.jobs import RetryLater, Run, job
from foundry.core.jobs.errors import Cancelled
from foundry.core.text import one_line, shorten
from sandboxes.actions import is_alive
from sandboxes.daemon import DaemonShell, shell_of
from sandboxes.shell import SandboxLost
from tasks import git
from tasks.checks import process as processes
from tasks.checks.process import GONE, RUNNING, TIMEOUT, CheckProcess, Report
from tasks.checks.runs import AWAKE_FOR, end_run, update_run
from tasks.checks.selectors import NO_COMMAND, obstacle_to_running
from tasks.core.access import require_execution
from tasks.core.permissions import reason_for_no_access
from tasks.core.recipes import environment_of, recipe_for
from tasks.git.commands import Git
from tasks.git.diffs import differing_paths
from tasks.git.errors import listed
from tasks.models import CheckRun, Task, Turn
from tasks.models.operations import operation_kinds
from tasks.services.running import wait_for_services
from tasks.transcript.masking import mask_of
from tasks.workspace.changes import try_refresh_changes
from tasks.workspace.sandbox import SANDBOX_ERRORS, cloned_sandbox, live_shell
from tasks.workspace.sleep import keep_awake
from tasks.workspace.wake import request_wake, wake_error

Status = CheckRun.Status

LONGEST_RETRY_SECONDS = 3
LONGEST_PAUSE_SECONDS = 1
TEND_SECONDS = 5
SERVICE_SECONDS = 60
# The sandbox ends a check at its limit. The job does so this much later, if the sandbox has not.
GRACE = timedelta(minutes=1)
MOST_WRITTEN = 50
SANDBOX_STOPPED = "The sandbox was stopped or lost before the check ended."


def give_up(error: str, *, run_id: str) -> None:
    if check := CheckRun.objects.filter(pk=run_id).first():
        end_run(check, Status.ERROR, error)


@job("tasks.run_check", slow=True, attempts=3, on_give_up=give_up)
def run_check(run: Run, *, run_id: str) -> None:
    check = CheckRun.objects.select_related("task", "author").filter(pk=run_id).first()
    # A run that was stopped while no worker followed it still has processes to end.
    if check is None or not (check.is_active or run.job.steps):
        return
    try:
        if check.status == Status.QUEUED:
            shell = _ready_shell(check)
            run.timed("start", lambda: _start(check, shell))
        if check.status == Status.RUNNING:
            run.timed("follow", lambda: _follow(check))
    except SandboxLost:
        end_run(check, Status.ERROR, SANDBOX_STOPPED)
    except (*USER_ERRORS, *SANDBOX_ERRORS) as error:
        end_run(check, Status.ERROR, explain(error))
    except Cancelled:
        _clear(check)
        raise
    _clear(check)


def _ready_shell(check: CheckRun) -> DaemonShell:
    """Return a shell once the sandbox runs and its files are at rest."""
    task = check.task
    _require_permission(check)
    if holder := task.claims.with_work().filter(held=True).first():
        if not holder.turn or holder.turn.status == Turn.Status.STARTING:
            _wait(check, "Waiting for other work to end.")
        # The next turn is likely to change the files. A person who asks now may know better.
        if check.automatic:
            _wait(check, "Waiting for the agent to finish.")
    if obstacle := obstacle_to_running(task):
        raise Conflict(obstacle)
    if (sandbox := cloned_sandbox(task)) and is_alive(sandbox):
        return shell_of(sandbox)
    if check.automatic:
        raise Conflict("The sandbox was stopped before the check began.")
    if failure := wake_error(task, since=check.created_at):
        raise Conflict(failure)
    request_wake(task)
    _wait(check, "Waking the sandbox.")


def _wait(check: CheckRun, reason: str) -> NoReturn:
    if check.detail != reason:
        update_run(check, detail=reason)
    keep_awake(check.task, hold=AWAKE_FOR)
    waited = (timezone.now() - check.created_at).total_seconds()
    raise RetryLater(min(0.3 + waited / 10, LONGEST_RETRY_SECONDS))


def _require_permission(check: CheckRun) -> None:
    check.author.refresh_from_db()
    if reason := reason_for_no_access(check.task, check.author):
        raise Conflict(reason)
    require_execution(check.author)


def _start(check: CheckRun, shell: DaemonShell) -> None:
    if environment_of(check.task.repository).services:
        update_run(check, detail="Waiting for the services.")
        keep_awake(check.task, hold=timedelta(seconds=SERVICE_SECONDS))
        wait_for_services(check.task, seconds=SERVICE_SECONDS)
    # Trust may have ended meanwhile. If it ends after this, the restart voids `shell`.
    task = Task.objects.get(pk=check.task_id)
    if obstacle := obstacle_to_running(task):
        raise Conflict(obstacle)
    if not (command := environment_of(task.repository).check_command):
        raise Conflict(NO_COMMAND)
    variables, process = recipe_for(task).surroundings.environment, _process(check, shell)
    process.prepare(command)
    began, tree = timezone.now(), git.write_tree(shell)
    if _is_active(check):
        process.start(variables)
        values = {"command": command, "tree": tree, "started_at": began}
        update_run(check, status=Status.RUNNING, detail="", **values)


def _follow(check: CheckRun) -> None:
    if not (shell := live_shell(check.task)):
        raise SandboxLost
    process, mask = _process(check, shell), mask_of(check.task)
    limit = timedelta(minutes=processes.TIMEOUT_MINUTES) + GRACE
    deadline = (check.started_at or check.created_at) + limit
    pause, tend_at, shown = 0.05, 0.0, 0
    while _is_active(check):
        if time.monotonic() >= tend_at:
            keep_awake(check.task, hold=AWAKE_FOR)
            _require_permission(check)
            tend_at = time.monotonic() + TEND_SECONDS
        report = process.read()
        if report.state == RUNNING and timezone.now() > deadline:
            report = replace(report, state=TIMEOUT)
        if report.state == GONE:
            raise SandboxLost
        if report.state != RUNNING or report.size >= processes.LARGEST_OUTPUT:
            _judge(check, process, report, report.log(mask))
        elif report.size != shown:
            update_run(check, log=report.log(mask))
        shown = report.size
        if check.is_active:
            time.sleep(pause := min(pause * 1.5, LONGEST_PAUSE_SECONDS))


def _judge(check: CheckRun, process: CheckProcess, report: Report, log: str) -> None:
    code = int(report.state) if report.state.isdecimal() else None
    status, detail = Status.FAILED, f"It ended with exit code {code}."
    if report.size >= processes.LARGEST_OUTPUT:
        code, detail = None, f"It was ended after {processes.LARGEST_OUTPUT >> 20} MB of output."
    elif code is None:
        detail = f"It did not finish in {processes.TIMEOUT_MINUTES} minutes."
    elif code == 0:
        status, detail = Status.PASSED, ""
    tree, has_company = git.write_tree(process.shell), _had_company(check)
    values: dict[str, Any] = {"exit_code": code, "log": log, "tree_after": tree}
    if tree != check.tree:
        changed = differing_paths(Git(process.shell, "compare the files"), check.tree, tree)
    else:
        # An agent that stashes its work and takes it back leaves the same tree.
        changed = process.touched() if has_company else []
    if changed:
        mask, status, ending = mask_of(check.task), Status.INCONCLUSIVE, detail or "It passed."
        names = [shorten(one_line(mask(path)), 200) for path in changed]
        detail = f"{ending} But {listed(names)} changed while it ran, so that proves nothing."
        values["written"] = [] if has_company else names[:MOST_WRITTEN]
    # Pages compare the result with the stored changes.
    try_refresh_changes(check.task)
    end_run(check, status, detail, **values)


def _had_company(check: CheckRun) -> bool:
    """Whether a turn or an operation that can change files was at work during the run."""
    overlaps = Q(claim__held=True) | Q(ended_at__gt=check.started_at)
    kinds = [name for name, kind in operation_kinds().items() if kind.changes_work_tree]
    turns = Turn.objects.filter(overlaps, session__task=check.task_id, started_at__isnull=False)
    return turns.exists() or check.task.operations.filter(overlaps, kind__in=kinds).exists()


def _is_active(check: CheckRun) -> bool:
    return CheckRun.objects.filter(pk=check.pk, status__in=CheckRun.ACTIVE).exists()


def _process(check: CheckRun, shell: DaemonShell) -> CheckProcess:
    return CheckProcess(shell, str(check.pk))


def _clear(check: CheckRun) -> None:
    with suppress(*SANDBOX_ERRORS):
        if shell := live_shell(check.task):
            _process(check, shell).clear()
