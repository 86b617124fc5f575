"""Decides whether a turn can go straight to a runner, with no job to start it."""

from django.db.models.functions import Greatest
from django.utils import timezone

from foundry.core import live
from foundry.core.models import Job
from sandboxes.models import Sandbox
from tasks.models import Setup, Task, Turn

RUNNERS = "runners"


def wake_runners() -> None:
    live.publish(RUNNERS, "wake")


def take_ready_sandbox(task: Task, turn: Turn) -> bool:
    """Return whether the sandbox needs no work before this turn, and if so keep it awake.

    This goes by the rows alone. The runner gives the turn back to a job if the agent is gone.
    """
    if not turn.session.agent_state or _needs_a_job(task, turn):
        return False
    # A turn must not overtake a job, such as a sleep or the last turn's save.
    if Job.objects.filter(key=task.key, place=Job.Position.FRONT).exists():
        return False
    links = task.sandboxes.filter(active=True, cloned=True)
    for sandbox_id, setup in links.values_list("sandbox", "setup__status"):
        if setup not in (Setup.Status.PENDING, Setup.Status.FAILED):
            # One update both checks and uses the sandbox, so that no sleep can begin in between.
            running = Sandbox.objects.filter(pk=sandbox_id, status=Sandbox.Status.RUNNING)
            return bool(running.update(used_at=Greatest("used_at", timezone.now())))
    return False


def _needs_a_job(task: Task, turn: Turn) -> bool:
    """Whether a job must first put files, the demo's model or a new address into the sandbox."""
    repository = task.repository
    if repository.is_demo or any(attachment.file for attachment in turn.attached):
        return True
    moved_at = repository.moved_at
    return bool(moved_at and not turn.session.turns.filter(running_since__gt=moved_at).exists())
