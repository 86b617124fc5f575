"""Starts the daemon of a local sandbox, in the host's network or in one of its own."""

import secrets
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil
from django.conf import settings

from sandboxes import tools
from sandboxes.endpoint import Endpoint
from sandboxes.providers.environment import DAEMON_SETTINGS
from sandboxes.providers.gateways import (
    FORWARDER,
    FORWARDER_PORT,
    GATEWAY_FOLDER,
    GATEWAY_SOCKET,
    SUPERVISOR_PORT,
)
from sandboxes.providers.local import bubblewrap, furnishing, processes
from sandboxes.providers.local.bubblewrap import Mount
from sandboxes.providers.local.disk import Disk
from sandboxes.providers.local.gateway import LocalGateway
from sandboxes.scripts import read_script
from sandboxes.shell import SandboxError
from sandboxes.wrapped import brief

SECONDS_TO_START = 30
# In a network of its own. Any other daemon takes a free port of the host's.
DAEMON_PORT = 2468
WITH_FORWARDER = read_script(__file__, "with_forwarder")


def launch(disk: Disk, *, own_network: bool) -> Endpoint:
    if own_network and not (found := bubblewrap.network_isolation()).isolated:
        raise SandboxError(f"The sandbox cannot be given a network of its own. {found.reason}")
    mounts = [Mount(Path(settings.FOUNDRY_TOOLS), disk.layout(disk).tools)]
    if own_network:
        mounts.append(Mount(LocalGateway.of_this_home().folder_of(disk.root.name), GATEWAY_FOLDER))
    entry, env = furnishing.furnish(disk, mounts, own_network=own_network)
    token, log = secrets.token_hex(32), disk.root / "daemon.log"
    argv, cwd = [*entry, *_command(disk, token, own_network)], disk.root / "workspace"
    env |= DAEMON_SETTINGS
    with suppress(psutil.NoSuchProcess):
        if own_network:
            # The sandbox is handed a unix socket to answer on. A TCP socket of the host's network
            # could be connected anew, to anything there.
            name = f"foundry-{secrets.token_hex(16)}"
            with socket.create_server(f"\0{name}", family=socket.AF_UNIX, backlog=512) as way_in:
                pid = processes.start_detached(argv, env, cwd, log, stdin=way_in.fileno())
            endpoint, process = Endpoint(f"unix:@{name}", token), psutil.Process(pid)
            has_settled = _wait(lambda: endpoint.is_healthy() or not processes.is_live(process))
            if has_settled and processes.is_live(process):
                return endpoint
        else:
            pid = processes.start_detached(argv, env, cwd, log)
            if port := _wait(lambda: processes.listening_port(pid)):
                return Endpoint(f"http://127.0.0.1:{port}", token)
    last_words = log.read_text(errors="replace").strip().rpartition("\n")[2]
    raise SandboxError(f"The sandbox did not start. {brief(last_words)}".strip())


def _command(disk: Disk, token: str, own_network: bool) -> list[str]:
    layout = disk.layout(disk)
    package = f"{tools.folder('sandbox-agent').name}/node_modules/@sandbox-agent"
    daemon = f"{layout.tools}/{package}/cli-{tools.npm_platform()}/bin/sandbox-agent"
    port = DAEMON_PORT if own_network else 0
    options = ["--no-telemetry", "--host", "127.0.0.1", "--port", str(port), "--token", token]
    forwarder = []
    if own_network:
        way_in = f"127.0.0.1:{port},127.0.0.1:{SUPERVISOR_PORT}"
        places = [way_in, f"127.0.0.1:{FORWARDER_PORT}", GATEWAY_SOCKET]
        forwarder = ["/bin/sh", "-c", WITH_FORWARDER, "sh", FORWARDER, *places]
    return [*forwarder, daemon, "server", *options]


def _wait(probe: Callable[[], int | None]) -> int | None:
    deadline = time.monotonic() + SECONDS_TO_START
    while not (found := probe()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return found
