"""The gateway of an engine's sandboxes: a container of the server's image, with a volume."""

import secrets
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from http import HTTPStatus
from typing import Any

from docker.errors import APIError, NotFound
from docker.models.containers import Container
from docker.models.volumes import Volume

from sandboxes.endpoint import RESPONSE_TIMEOUT_SECONDS, Endpoint
from sandboxes.installation import installation_id
from sandboxes.providers.docker import containers, gateway_files, images, network
from sandboxes.providers.docker.containers import OPTIONS
from sandboxes.providers.docker.engine import Engine, lock, remove
from sandboxes.providers.gateways import gateway_version
from sandboxes.shell import SandboxError

# Its value is the installation. With the sandboxes' label, the volume would be taken for a disk.
LABEL = "foundry.gateway"
# Not an argument, which every user of the engine's machine could read.
TOKEN = "FOUNDRY_GATEWAY_TOKEN"
# After an engine has kept `find` waiting, it is not asked for this many times as long.
SILENCE_FACTOR = 3
_silent_until: dict[Engine, float] = {}
# A turn calls its gateway from threads that have no connection to the database.
_installation = cache(installation_id)


@dataclass(frozen=True)
class DockerGateway:
    engine: Engine
    # Two providers may know one engine by two addresses, and would revoke each other's grants.
    provider: str

    @property
    def name(self) -> str:
        """The name of its container and of its volume."""
        return f"foundry-gateway-{self.provider}-{_installation()}"

    def find(self) -> Endpoint | None:
        """Docker is asked each time, because a dead gateway's address may go to a sandbox.

        An engine that does not answer gives None, so that a message still reaches the other nodes.
        """
        if (began := time.monotonic()) < _silent_until.get(self.engine, 0):
            return None
        try:
            with self.engine.explaining(), suppress(NotFound):
                container = self.engine.quick_client.containers.get(self.name)
                return self._endpoint(container) if container.status == "running" else None
        except SandboxError:
            now = time.monotonic()
            _silent_until[self.engine] = now + SILENCE_FACTOR * (now - began)
        return None

    def start(self) -> Endpoint:
        with self.engine.explaining(), lock(f"{self.name}-{self.engine.host}"):
            endpoint = self._answering() or self._launch()
        _silent_until.pop(self.engine, None)
        return endpoint

    def forget(self, provider_id: str) -> None:
        """Remove a destroyed sandbox's grant and folder.

        The gateway of a node that was lost has missed the revocation, and would never end.
        """
        if endpoint := self.find():
            gone = {"grants": {provider_id: None}, "destroyed": [provider_id]}
            with suppress(SandboxError):
                order = {"as_of": time.time_ns(), **gone}
                endpoint.call("POST", "/v1/grants", order, seconds=RESPONSE_TIMEOUT_SECONDS)

    def folder_of(self, provider_id: str) -> str:
        """The folder for a sandbox's socket, on the engine's machine. A plain bind creates it."""
        return f"{self._volume().attrs['Mountpoint']}/sockets/{provider_id}"

    def _volume(self) -> Volume:
        return self.engine.client.volumes.create(self.name, labels={LABEL: _installation()})

    def _endpoint(self, container: Container) -> Endpoint:
        variables = dict(each.partition("=")[::2] for each in container.attrs["Config"]["Env"])
        return Endpoint(network.address_of(self.engine, container), variables[TOKEN])

    def _answering(self) -> Endpoint | None:
        """A running one is given time, as Foundry on another machine may have just started it."""
        deadline = time.monotonic() + RESPONSE_TIMEOUT_SECONDS
        while (found := self.engine.container(self.name)) and found.status == "running":
            if (endpoint := self._endpoint(found)).is_healthy():
                return endpoint
            if not endpoint.address or time.monotonic() >= deadline:
                break
            time.sleep(0.05)
        return None

    def _launch(self) -> Endpoint:
        options, container = self._options(), self.engine.container(self.name)
        is_same = container and container.labels.get(OPTIONS) == containers.digest(options)
        if not (container and is_same and container.status in ("created", "exited")):
            if container:
                remove(container)
            container = self._create(options)
        if container.status == "created":
            container.put_archive("/", gateway_files.archive())
        container.start()
        return containers.wait_for(
            self.engine, container, lambda: self._endpoint(container), what="gateway"
        )

    def _options(self) -> dict[str, Any]:
        arguments = ["--version", gateway_version(), "--port", str(network.DAEMON_PORT)]
        return {
            "image": images.provide(self.engine, images.trusted_name()),
            "entrypoint": ["python3", "-E", "-s", "-m", "sandboxes.gateway"],
            "command": [gateway_files.FOLDER, *arguments],
            "working_dir": gateway_files.PROGRAM,
            # Docker makes the sandboxes' folders as root.
            "user": "0:0",
            "volumes": [f"{self._volume().name}:{gateway_files.FOLDER}:rw"],
            **containers.unprivileged(),
            **containers.in_network(self.engine),
        }

    def _create(self, options: dict[str, Any]) -> Container:
        try:
            return self.engine.client.containers.create(
                name=self.name,
                labels={LABEL: _installation(), OPTIONS: containers.digest(options)},
                environment={TOKEN: secrets.token_hex(32)},
                **options,
            )
        except APIError as error:
            if error.status_code != HTTPStatus.CONFLICT:  # another machine was quicker
                raise
        return self.engine.client.containers.get(self.name)
