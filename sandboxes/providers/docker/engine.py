"""A connection to one Docker engine, and its errors in plain words."""

import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import docker
import requests
import urllib3
from django.conf import settings
from docker.constants import DEFAULT_DOCKER_API_VERSION
from docker.errors import APIError, DockerException, NotFound
from docker.models.containers import Container
from filelock import FileLock

from sandboxes.providers.docker.contexts import advice_on_context
from sandboxes.shell import SandboxError
from sandboxes.wrapped import brief

SECONDS_TO_GREET = 15
SECONDS_TO_ANSWER = 60
SECONDS_TO_COPY = 60 * 60
VARIABLES = ("DOCKER_HOST", "DOCKER_TLS_VERIFY", "DOCKER_CERT_PATH")
DEFAULT_HOST = "unix:///var/run/docker.sock"
PODMAN = (
    "The engine is Podman, which cannot keep the containers of one network from reaching each "
    "other. Use Docker, or set FOUNDRY_SANDBOX_PROVIDER=local."
)
INSTALLATION, SANDBOX, ROLE = "foundry.installation", "foundry.sandbox", "foundry.role"
CAUSES = {
    "(unknown|invalid) runtime": (
        "Docker has no such runtime. Install it, or change FOUNDRY_SANDBOX_RUNTIME."
    ),
    "no space left": "Docker's disk is full.",
    "invalid reference": "That is not the name of an image.",
    "minimum memory limit": "FOUNDRY_SANDBOX_MEMORY_MB is too low.",
    "bind source path does not exist": "Docker cannot see that folder of the server.",
}


class Engine:
    def __init__(self, variables: dict[str, str]) -> None:
        self.variables = variables
        self.url = variables["DOCKER_HOST"]

    @cached_property
    def client(self) -> docker.DockerClient:
        return self._connect(SECONDS_TO_ANSWER)

    @cached_property
    def slow_client(self) -> docker.DockerClient:
        """A client with a long timeout, for the calls that copy a disk or an image."""
        return self._connect(SECONDS_TO_COPY)

    @cached_property
    def quick_client(self) -> docker.DockerClient:
        """A client with a short timeout, for the calls that other engines' work waits behind."""
        return self._connect(SECONDS_TO_GREET)

    @cached_property
    def _greeter(self) -> docker.DockerClient:
        return self._open(SECONDS_TO_GREET, DEFAULT_DOCKER_API_VERSION)

    def api_version(self) -> str:
        """Return the engine's API version. This has a short timeout, and refuses Podman."""
        version = self._greeter.version(api_version=False)
        if any("Podman" in each.get("Name", "") for each in version.get("Components") or []):
            raise SandboxError(PODMAN)
        return str(version["ApiVersion"])

    def _connect(self, seconds: int) -> docker.DockerClient:
        return self._open(seconds, self.api_version())

    def _open(self, seconds: int, version: str) -> docker.DockerClient:
        # Without a host, the library would follow the current context.
        variables = self.variables | {"DOCKER_HOST": self.url or DEFAULT_HOST}
        client = docker.from_env(
            environment=variables, timeout=seconds, version=version, use_ssh_client=True
        )
        # Otherwise REQUESTS_CA_BUNDLE would replace the engine's own certificate authority.
        client.api.trust_env = False
        if self.url.startswith(("tcp:", "http")):
            # A network may silently drop an idle connection, which would fail the next call.
            client.api.headers["Connection"] = "close"
        return client

    @property
    def host(self) -> str:
        """The engine's machine, or "" if that is this one."""
        host = urlsplit(self.url).hostname or ""
        return "" if re.fullmatch(r"localhost|127\.[\d.]+|::1", host) else host

    @cached_property
    def own_container(self) -> Container | None:
        """The container that Foundry itself runs in, if that is one of this engine's."""
        names = [socket.gethostname()] if Path("/.dockerenv").exists() else []
        with suppress(OSError):
            # Read the id from the mounts: unlike the host name, it cannot be set when a container
            # starts.
            mounts = Path("/proc/self/mountinfo").read_text(errors="replace")
            names = re.findall(r"/([0-9a-f]{64})/hostname /etc/hostname ", mounts) or names
        return next(filter(None, map(self.container, names)), None)

    def container(self, name: str) -> Container | None:
        try:
            return self.client.containers.get(name)
        except NotFound:
            return None

    def labelled(self, *labels: str, **filters: Any) -> list[Container]:
        filters["label"] = list(labels)
        return self.client.containers.list(all=True, sparse=True, filters=filters)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        try:
            yield
        except APIError as error:
            said = brief(str(error.explanation or error))
            causes = (cause for sign, cause in CAUSES.items() if re.search(sign, said, re.I))
            raise SandboxError(f"{next(causes, 'Docker refused.')} ({said})") from error
        except (DockerException, requests.RequestException, urllib3.exceptions.HTTPError) as error:
            raise SandboxError(self._unreachable(str(error))) from error
        except OSError as error:
            raise SandboxError(f"Docker cannot be used: {brief(str(error))}") from error

    def _unreachable(self, complaint: str) -> str:
        engine = f"The Docker engine at {self.url}" if self.url else "The Docker engine"
        if "Permission denied" in complaint:
            return f"{engine} refuses Foundry's user. Add that user to the group of its socket."
        if re.search("SSL|TLS|certificate", complaint):
            return f"{engine} cannot be reached securely. Check the files in DOCKER_CERT_PATH."
        if "paramiko" in complaint:
            return f"{engine} is reached by SSH, which needs: pip install 'docker[ssh]'"
        if advice := advice_on_context():
            return f"{engine} does not answer. {advice}"
        return f"{engine} does not answer. Check that it runs, and DOCKER_HOST."


def engine_at(url: str = "") -> Engine:
    """The engine that Docker's own variables name, or another that takes the same certificate."""
    variables = {name: os.environ.get(name, "").strip() for name in VARIABLES}
    variables["DOCKER_HOST"] = url or variables["DOCKER_HOST"]
    return _engine(tuple(variables.items()), os.getpid())


@lru_cache(maxsize=1024)
def _engine(variables: tuple[tuple[str, str], ...], pid: int) -> Engine:
    """One engine per process, because a forked worker must not share its parent's connections."""
    return Engine(dict(variables))


def remove(container: Container) -> None:
    """Remove a container and wait until it is gone, even if something else is removing it."""
    with suppress(NotFound):
        try:
            container.remove(force=True, v=True)
        except APIError as error:
            if error.status_code != HTTPStatus.CONFLICT:
                raise
            container.wait(condition="removed", timeout=SECONDS_TO_ANSWER)


def lock(name: str) -> FileLock:
    """A lock among this machine's processes. Between machines, the job queue keeps the order."""
    return FileLock(Path(settings.FOUNDRY_HOME, "docker", f"{name}.lock"))
