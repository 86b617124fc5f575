"""The gateway of local sandboxes: a detached process, with its folder in Foundry's home."""

import os
import secrets
import socket
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from django.conf import settings
from filelock import FileLock

from sandboxes.endpoint import Endpoint
from sandboxes.providers.gateways import gateway_version
from sandboxes.providers.local import processes
from sandboxes.providers.local.disk import Disk, explaining_os_errors
from sandboxes.shell import SandboxError
from sandboxes.wrapped import brief

SECONDS_TO_START = 30
PASSED_ON = ("HOME", "PYTHONPATH", "PYTHONUSERBASE", "SSL_CERT_FILE", "SSL_CERT_DIR")
# Below the ports that systems give to outgoing connections, which could take one during a restart.
PORTS = range(25_000, 32_000)


@dataclass(frozen=True)
class LocalGateway:
    folder: Path

    @classmethod
    def of_this_home(cls) -> "LocalGateway":
        return cls(Path(settings.FOUNDRY_HOME, "gateway"))

    @property
    def mark(self) -> str:
        return Disk(self.folder).mark

    def find(self) -> Endpoint:
        # Not a port: while the gateway is down a sandbox could take that, and be sent the keys.
        return Endpoint(f"unix:{self.folder}/control.sock", "")

    def start(self) -> Endpoint:
        if (endpoint := self.find()).is_healthy():
            return endpoint
        with explaining_os_errors():
            self.folder.mkdir(mode=0o700, exist_ok=True)
            with FileLock(self.folder / "starting.lock"):
                if not endpoint.is_healthy():
                    processes.end_marked(self.mark)
                    self._launch(endpoint)
        return endpoint

    def folder_of(self, provider_id: str) -> Path:
        """The folder for a sandbox's socket. The folder is mounted, so a socket can be replaced."""
        self.folder.mkdir(mode=0o700, exist_ok=True)
        (folder := self.folder / "sockets" / provider_id).mkdir(parents=True, exist_ok=True)
        return folder

    def _launch(self, endpoint: Endpoint) -> None:
        argv = [sys.executable, "-P", "-m", "sandboxes.gateway", str(self.folder)]
        env = {name: os.environ[name] for name in PASSED_ON if name in os.environ}
        log, deadline = self.folder / "log", time.monotonic() + SECONDS_TO_START
        with suppress(psutil.NoSuchProcess):
            argv += ["--version", gateway_version()]
            pid = processes.start_detached(
                argv, env | {processes.MARKER: self.mark}, self.folder, log
            )
            process = psutil.Process(pid)
            while processes.is_live(process) and time.monotonic() < deadline:
                if endpoint.is_healthy():
                    return
                time.sleep(0.01)
        last_words = log.read_text(errors="replace").strip().rpartition("\n")[2]
        raise SandboxError(f"The gateway did not start. {brief(last_words)}".strip())


def free_port() -> int:
    for _ in range(100):
        port = secrets.choice(PORTS)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise SandboxError(f"No port from {PORTS.start} to {PORTS.stop} is free for the gateway.")
