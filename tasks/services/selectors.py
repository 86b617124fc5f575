"""Reads what runs in a task, for its page, its previews and the API."""

from dataclasses import dataclass

from django.http import Http404

from sandboxes.shell import SandboxError
from sandboxes.supervisor.state import NOT_FOR_BROWSERS, Port, State
from tasks.models import Task
from tasks.services.running import connect, services_of, why_withheld
from tasks.shapes.environment import Service

# Each status with its word on a page, and the tone of its badge.
STATUSES = {
    "stopped": ("Stopped", ""),
    "waiting": ("Waiting", ""),
    "starting": ("Starting", "accent"),
    "running": ("Running", "good"),
    "restarting": ("Restarting", "warning"),
    "exited": ("Finished", ""),
    "crashed": ("Keeps crashing", "danger"),
}


@dataclass(frozen=True)
class ShownService:
    name: str
    command: str
    stated_port: int | None
    port: int | None
    status: str = "stopped"
    exit_code: int | None = None

    @property
    def is_database(self) -> bool:
        """A guess, for while it does not listen."""
        return any(name in self.command for name in NOT_FOR_BROWSERS)

    @property
    def label(self) -> str:
        return STATUSES[self.status][0]

    @property
    def tone(self) -> str:
        return STATUSES[self.status][1]


@dataclass(frozen=True)
class Overview:
    is_awake: bool
    services: list[ShownService]
    ports: list[Port]
    problem: str = ""  # why services do not run
    is_unreachable: bool = False

    def service_at(self, port: int) -> ShownService | None:
        return next((each for each in self.services if port in (each.stated_port, each.port)), None)

    def listener_for(self, port: int) -> Port | None:
        """A service answers for its stated port, even if it had to take another."""
        service, by_number = self.service_at(port), {each.port: each for each in self.ports}
        is_up = service and service.status in ("running", "exited")
        return by_number.get(port) or (
            by_number.get(service.port or 0) if service and is_up else None
        )


def overview_of(task: Task) -> Overview:
    """This asks the sandbox, if it is awake."""
    services = services_of(task.repository)
    try:
        running, problem = connect(task), why_withheld(task) if services else ""
    except SandboxError as error:
        stopped = [_shown(each, State()) for each in services]
        return Overview(False, stopped, [], str(error), is_unreachable=True)
    state = running.state if running else State()
    return Overview(bool(running), [_shown(each, state) for each in services], state.ports, problem)


def access_service(task: Task, name: str) -> Service:
    for service in services_of(task.repository):
        if service.name == name:
            return service
    raise Http404


def _shown(service: Service, state: State) -> ShownService:
    stated = (service.name, service.command, service.port)
    for each in state.services:
        if each.name == service.name:
            return ShownService(*stated, each.port or service.port, each.status, each.code)
    return ShownService(*stated, service.port)
