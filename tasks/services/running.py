"""Keeps a sandbox's services as its repository defines them, and reads their state.

The state is never stored. It belongs to the processes of a running sandbox, and ends with them.
"""

import time
from contextlib import suppress
from dataclasses import dataclass

from django.utils.crypto import salted_hmac

from foundry.core.errors import USER_ERRORS, explain
from foundry.core.text import storable, strip_ansi
from organizations.models import Repository
from sandboxes.endpoint import NotFound
from sandboxes.masking import Mask
from sandboxes.models import AWAKE, Sandbox
from sandboxes.shell import SandboxError
from sandboxes.supervisor.client import Supervisor, start_supervisor, supervisor_of
from sandboxes.supervisor.state import State
from tasks.core.recipes import environment_of, is_trusted, recipe_for, setup_of
from tasks.models import Task
from tasks.shapes.environment import Service
from tasks.workspace.sandbox import cloned_sandbox

POLL_SECONDS = 0.2
LINES_SHOWN = 500


@dataclass(frozen=True)
class Running:
    supervisor: Supervisor
    state: State


def services_of(repository: Repository) -> list[Service]:
    return Service.load_all(environment_of(repository).services)


def awake_sandbox(task: Task) -> Sandbox | None:
    sandbox = cloned_sandbox(task)
    return sandbox if sandbox and sandbox.status in AWAKE else None


def why_withheld(task: Task) -> str:
    """Why the task's services may not run yet, or ""."""
    if not is_trusted(task):
        return "Services do not run for a fork until someone trusts it."
    if (setup := setup_of(task)) and setup.is_due:
        return "Services start once the setup script has succeeded, or is skipped."
    return ""


def connect(task: Task) -> Running | None:
    """Start whatever is missing or outdated in an awake sandbox. This never starts the sandbox."""
    if (sandbox := awake_sandbox(task)) is None:
        return None
    supervisor, state = start_supervisor(sandbox)
    services = services_of(task.repository)
    wanted = []
    if services and not why_withheld(task):
        env = _environment_of(task)
        wanted = [{"port": None, **each.dump(), "env": env} for each in services]
    digest = salted_hmac("tasks.services", repr(wanted)).hexdigest() if wanted else ""
    if state.digest != digest:
        state = supervisor.configure(wanted, digest)
    return Running(supervisor, state)


def present_state(task: Task) -> State:
    """The state if a supervisor answers, and otherwise an empty one. This starts nothing."""
    with suppress(SandboxError):
        if sandbox := awake_sandbox(task):
            return supervisor_of(sandbox).state()
    return State()


def wait_for_services(task: Task, seconds: float = 60) -> None:
    """Return once no service is still on its way to listening, or after that long."""
    deadline = time.monotonic() + seconds
    with suppress(SandboxError):
        if not (services_of(task.repository) and (running := connect(task))):
            return
        state = running.state
        while time.monotonic() < deadline and any(
            each.status in ("waiting", "starting", "restarting") for each in state.services
        ):
            time.sleep(POLL_SECONDS)
            state = running.supervisor.state()


def log_of(task: Task, name: str, *, lines: int = LINES_SHOWN) -> str:
    """The end of a service's output, masked. It is empty while the task sleeps."""
    if (sandbox := awake_sandbox(task)) is None:
        return ""
    try:
        text = supervisor_of(sandbox).log(name)
        mask = Mask(recipe_for(task).surroundings.secrets.values())
    except NotFound:
        return ""
    except (SandboxError, *USER_ERRORS) as error:
        return f"The log cannot be read. {explain(error)}"
    # A progress bar writes its line again and again. The end may be half of a secret.
    shown, _ = mask.split(strip_ansi(storable(text)))
    kept = shown.rstrip().split("\n")[-lines:]
    return "\n".join(line.rstrip("\r").rpartition("\r")[2] for line in kept)


def _environment_of(task: Task) -> dict[str, str]:
    try:
        return dict(sorted(recipe_for(task).surroundings.environment.items()))
    except USER_ERRORS as error:
        raise SandboxError(explain(error)) from error
