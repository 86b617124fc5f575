"""Reads where a task stands with its repository's check."""

from dataclasses import dataclass
from uuid import UUID

from django.shortcuts import get_object_or_404

from organizations.access import readable_by
from tasks.core.check_results import run_for
from tasks.core.recipes import environment_of, is_trusted, setup_of
from tasks.models import Changeset, CheckRun, Task
from tasks.workspace.wake import can_be_woken
from users.models import User

NO_COMMAND = "This repository has no check command. An admin can set one in its environment."
ARCHIVED = "This task is archived."
NO_FILES = "This task has no files yet. They are checked out with its first message."
UNTRUSTED = "These files come from a fork that is not trusted, so no check runs on them."
SETUP_DUE = "The setup script has yet to succeed here. It runs with the next message."


@dataclass(frozen=True)
class Standing:
    command: str
    required: bool
    run: CheckRun | None = None
    # What differs from the run: "files", "command" or "".
    changed: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.run and self.run.status == CheckRun.Status.PASSED and not self.changed)

    @property
    def is_sent(self) -> bool:
        """Whether the agent has the run's failure, or will. A message can be withdrawn."""
        turn = self.run.sent if self.run else None
        return bool(turn and (turn.started_at or not turn.ended_at))

    @property
    def can_be_sent(self) -> bool:
        """Whether there is something for the agent to mend."""
        if not self.run or self.changed or self.is_sent:
            return False
        return self.run.status == CheckRun.Status.FAILED or bool(self.run.written)


def access_run(user: User, run_id: UUID) -> CheckRun:
    runs = CheckRun.objects.select_related("task__repository")
    return get_object_or_404(runs, readable_by(user, "task__repository"), pk=run_id)


def standing_of(task: Task) -> Standing:
    """Judge the runs by the files that Changes shows."""
    environment = environment_of(task.repository)
    command, required = environment.check_command, environment.check_required
    if not (command and (latest := task.check_runs.defer("log").first())):
        return Standing(command, required)
    if latest.is_active or not latest.started_at:
        return Standing(command, required, latest)
    tree = Changeset.objects.filter(task=task).values_list("new", flat=True).first() or ""
    # A run that changed files is never about the present ones, and says so by itself.
    if latest.command == command and latest.written and latest.tree_after == tree:
        return Standing(command, required, latest)
    if run := run_for(task, tree, command):
        return Standing(command, required, run)
    return Standing(command, required, latest, "files" if latest.command == command else "command")


def obstacle_to_running(task: Task) -> str:
    """Why no check can run in the task as it is, or ""."""
    if task.archived_at:
        return ARCHIVED
    if not can_be_woken(task):
        return NO_FILES
    if not is_trusted(task):
        return UNTRUSTED
    setup = setup_of(task)
    return SETUP_DUE if setup and setup.is_due else ""
