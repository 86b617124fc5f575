"""Says why a preview has nothing to show yet."""

from dataclasses import dataclass
from datetime import timedelta

from django.utils import timezone

from foundry.core.models import Job
from tasks.models import Task
from tasks.services.running import awake_sandbox, log_of
from tasks.services.selectors import Overview, ShownService, overview_of
from tasks.workspace.wake import can_be_woken, wake_error

LOG_LINES = 60
RECENTLY = timedelta(minutes=1)


@dataclass(frozen=True)
class Obstacle:
    title: str
    text: str = ""
    status: int = 503
    is_busy: bool = False  # something is under way that should end it
    is_final: bool = False  # only a person's next step can end it
    is_asleep: bool = False
    logs: tuple[tuple[ShownService, str], ...] = ()


def obstacle_to(task: Task, port: int) -> Obstacle | None:
    """None if something listens on the port."""
    task = Task.objects.select_related("repository").filter(pk=task.pk).first() or task
    if task.archived_at:
        return Obstacle("This task is archived", "Its sandbox is gone.", 410, is_final=True)
    overview = overview_of(task)
    if overview.listener_for(port):
        return None
    if overview.is_awake:
        return _nothing_listens(task, port, overview)
    if not can_be_woken(task):
        return Obstacle("The sandbox has not started yet", is_busy=task.claims.exists())
    is_waking = Job.objects.filter(key=task.key, name="tasks.wake", finished_at=None).exists()
    has_just_woken = not overview.is_unreachable and awake_sandbox(task)
    if is_waking or task.claims.filter(held=True).exists() or has_just_woken:
        return Obstacle("Waking the sandbox", is_busy=True)
    unreachable = overview.problem if overview.is_unreachable else ""
    if error := wake_error(task, since=timezone.now() - RECENTLY) or unreachable:
        return Obstacle("The sandbox cannot be reached", error, is_final=True)
    return Obstacle("The sandbox is asleep", "Its services start when it wakes.", is_asleep=True)


def _nothing_listens(task: Task, port: int, overview: Overview) -> Obstacle:
    service = overview.service_at(port)
    # A service with no stated port may be the one that is meant.
    candidates = [service] if service else [s for s in overview.services if not s.stated_port]
    logs = tuple((each, log_of(task, each.name, lines=LOG_LINES)) for each in candidates)
    if overview.problem:
        text = overview.problem
    elif service is None:
        text = "This page loads as soon as something does."
    elif service.status == "crashed":
        text = f"The service {service.name} keeps crashing. Restart it on the task’s page."
    elif service.status == "exited":
        text = f"The service {service.name} has finished. Restart it on the task’s page."
    else:
        text = f"The service {service.name} is starting."
    is_busy = bool(service and service.status in ("waiting", "starting", "restarting"))
    return Obstacle(f"Nothing is listening on port {port}", text, 502, is_busy, logs=logs)
