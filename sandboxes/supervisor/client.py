"""Starts a sandbox's supervisor, and calls it."""

import hashlib
import hmac
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, runtime_checkable
from urllib.parse import urlencode

from pydantic import ValidationError

from sandboxes.acp.process import LAUNCHER
from sandboxes.daemon import endpoint_of, shell_of
from sandboxes.endpoint import LOST, MALFORMED_ANSWER, Endpoint
from sandboxes.models import Sandbox
from sandboxes.providers import provider_named
from sandboxes.providers.gateways import RESERVED_PORTS, SUPERVISOR_PORT
from sandboxes.providers.local.gateway import free_port
from sandboxes.providers.local.processes import MARKER
from sandboxes.scripts import read_script
from sandboxes.shell import SandboxError, SandboxLost
from sandboxes.supervisor.state import State
from sandboxes.wrapped import brief

PROGRAM = {
    path.name: path.read_text("utf-8") for path in Path(__file__).with_name("program").glob("*.js")
} | {"processes.js": LAUNCHER["processes.js"]}
VERSION = hashlib.sha256(repr(sorted(PROGRAM.items())).encode()).hexdigest()[:16]
START = read_script(__file__, "start")
SECONDS_TO_ANSWER = 10
SECONDS_TO_START = 30
PORT_TAKEN = "EADDRINUSE"


@runtime_checkable
class HasSupervisor(Protocol):
    """What a provider adds so that its sandboxes have services and previews."""

    def has_forwarder(self, *, own_network: bool) -> bool:
        """Whether `forwarder.js` is the way in. Otherwise it must share the server's loopback."""


@dataclass(frozen=True)
class Supervisor:
    endpoint: Endpoint

    def state(self) -> State:
        return read_state(self._call("GET", "/state"))

    def configure(self, services: Sequence[Mapping[str, object]], digest: str) -> State:
        """Run exactly these services. Each has a `name`, a `command`, a `port` and an `env`."""
        return read_state(self._call("PUT", "/services", {"services": services, "digest": digest}))

    def log(self, service: str) -> str:
        """The end of the service's output. It is not masked."""
        return str(self._call("GET", f"/log?{urlencode({'service': service})}").get("log", ""))

    def restart(self, service: str) -> None:
        self._call("POST", f"/restart?{urlencode({'service': service})}")

    def quit(self) -> None:
        self.endpoint.call("POST", "/quit", seconds=SECONDS_TO_START)

    def _call(self, method: str, path: str, body: dict[str, Any] | None = None) -> dict[str, Any]:
        return self.endpoint.call(method, path, body, seconds=SECONDS_TO_ANSWER)


def read_state(answer: object) -> State:
    try:
        return State.model_validate(answer)
    except ValidationError:
        raise SandboxError(MALFORMED_ANSWER) from None


def supervisor_of(sandbox: Sandbox) -> Supervisor:
    """Where a running sandbox's supervisor answers, if it has been started."""
    daemon, port = endpoint_of(sandbox), _port_of(sandbox)
    address = daemon.address if _has_forwarder(sandbox) else f"http://127.0.0.1:{port}"
    # A port that was given up may be another program's, so its token is given up with it.
    token = hmac.new(daemon.token.encode(), b"supervisor %d" % port, "sha256").hexdigest()
    return Supervisor(Endpoint(address if port else "", token, prefix="/supervisor"))


def start_supervisor(sandbox: Sandbox) -> tuple[Supervisor, State]:
    """Return the supervisor and its state, first starting it if there is none of this version."""
    with suppress(SandboxError):
        supervisor = supervisor_of(sandbox)
        if (state := supervisor.state()).version == VERSION:
            return supervisor, state
        supervisor.quit()
    for is_last in (False, True):
        if not _port_of(sandbox):
            _move_port(sandbox)
        said = _launch(sandbox)
        # Another caller may have started it a moment earlier.
        with suppress(SandboxError):
            return (supervisor := supervisor_of(sandbox)), supervisor.state()
        if is_last or said != PORT_TAKEN or _has_forwarder(sandbox):
            break
        _move_port(sandbox)
    if said == "listening":
        said = "Its supervisor does not answer. If that lasts, put the task to sleep and wake it."
    raise SandboxError(f"The sandbox cannot run services or previews. {said}")


def _has_forwarder(sandbox: Sandbox) -> bool:
    if not isinstance(provider := provider_named(sandbox.provider), HasSupervisor):
        raise SandboxError("This server’s sandbox provider has no services or previews.")
    return provider.has_forwarder(own_network=sandbox.own_network)


def _port_of(sandbox: Sandbox) -> int:
    return SUPERVISOR_PORT if _has_forwarder(sandbox) else sandbox.supervisor_port


def _move_port(sandbox: Sandbox) -> None:
    """Of several callers one chooses the port, so that they cannot start two supervisors."""
    row = Sandbox.objects.filter(pk=sandbox.pk, address=sandbox.address)
    row.filter(supervisor_port=sandbox.supervisor_port).update(supervisor_port=free_port())
    sandbox.supervisor_port = row.values_list("supervisor_port", flat=True).first() or 0
    if not sandbox.supervisor_port:
        raise SandboxLost(LOST)


def _launch(sandbox: Sandbox) -> str:
    shell, is_isolated = shell_of(sandbox), provider_named(sandbox.provider).isolation().isolated
    settings = {
        "port": _port_of(sandbox),
        "token": supervisor_of(sandbox).endpoint.token,
        "version": VERSION,
        "cwd": shell.workspace,
        "mark": "" if is_isolated else MARKER,
        "reserved": RESERVED_PORTS if _has_forwarder(sandbox) else None,
    }
    files = [word for file in PROGRAM.items() for word in file]
    result = shell.run(
        ["bash", "--norc", "-c", START, "start", f"{shell.layout.tmp}/foundry-supervisor", *files],
        cwd="/",
        env={"FOUNDRY_SUPERVISOR": json.dumps(settings)},
        timeout=SECONDS_TO_START,
        limit=10_000,
    )
    return brief(result.stdout.decode(errors="replace") or result.stderr)
