"""Asks for a task's services to be started. `tasks.services` has the job that does it."""

from foundry.core.jobs import enqueue
from organizations.models import Repository
from sandboxes.models import AWAKE, Sandbox
from tasks.models import Task, TaskSandbox


def request_services(task: Task) -> None:
    _request(task=task, **_HAS_SERVICES)


def request_services_of(repository: Repository, *, even_if_none: bool = False) -> None:
    """Bring the services of the repository's awake tasks up to date with its settings."""
    _request(task__repository=repository, **({} if even_if_none else _HAS_SERVICES))


def on_sandbox_started(sandbox: Sandbox) -> None:
    _request(sandbox=sandbox, **_HAS_SERVICES)


_HAS_SERVICES = {"task__repository__environment__services__0__isnull": False}


def _request(**which: object) -> None:
    links = TaskSandbox.objects.filter(active=True, cloned=True, sandbox__status__in=AWAKE, **which)
    for task_id in links.values_list("task", flat=True):
        # Under a key of its own, so that no turn waits for it.
        enqueue("tasks.start_services", f"services:{task_id}", task_id=task_id)
