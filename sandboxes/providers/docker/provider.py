from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from requests import RequestException

from sandboxes.endpoint import Endpoint
from sandboxes.providers.base import Inventory, Isolation, Progress
from sandboxes.providers.docker import containers, images, sandbox, templates
from sandboxes.providers.docker.containers import name_of
from sandboxes.providers.docker.courier import open_courier
from sandboxes.providers.docker.engine import ROLE, SANDBOX, Engine, engine_at, lock
from sandboxes.providers.docker.gateway import DockerGateway
from sandboxes.providers.docker.space import EngineFileSystem
from sandboxes.providers.gateways import FORWARDER_PORT
from sandboxes.providers.mirrors import identity_suffix
from sandboxes.providers.space import require_room
from sandboxes.shell import SandboxError, SandboxLost, Shell
from sandboxes.wrapped import Layout

GONE = "The sandbox's container is gone."
GOING = ("removing", "dead")
SECONDS_TO_SETTLE = 5


class DockerProvider:
    """A subclass spreads sandboxes over several engines by overriding the first three methods."""

    name = "docker"
    has_images = True

    def engines(self) -> list[Engine]:
        """The engines that hold sandboxes or can be given one."""
        return [engine_at()]

    def engine_of(self, provider_id: str) -> Engine | None:
        """The engine that has the sandbox, unless that engine is lost."""
        return engine_at()

    def place(self, provider_id: str | None, template: str = "") -> Engine:
        """The engine to start a sandbox on, or a courier that belongs to none."""
        return engine_at()

    def isolation(self) -> Isolation:
        return Isolation(True, "Each sandbox is a Docker container.")

    def network_isolation(self) -> Isolation:
        return Isolation(True, "A container can be given no network.")

    def reaches_server_paths(self) -> bool:
        return not engine_at().host

    def layout(self, provider_id: str) -> Layout:
        return containers.LAYOUT

    def is_equipped(self, agent: str, image: str) -> bool:
        for engine in self.engines():
            with engine.explaining():
                if not all(images.find(engine, name) for name in _needed(image)):
                    return False
        return True

    def equip(self, agent: str, image: str, progress: Progress) -> None:
        for engine in self.engines():
            with engine.explaining():
                for name in _needed(image):
                    images.provide(engine, name, progress)

    def image_identity(self, image: str) -> str:
        name, engine = image or images.trusted_name(), self.engines()[0]
        with engine.explaining():
            found = images.find(engine, name)
        return (str(found.id) if found else name) + identity_suffix()

    def start(
        self, provider_id: str, *, image: str = "", template: str = "", own_network: bool = False
    ) -> Endpoint:
        engine = self.place(provider_id, template)
        with _locked(engine, provider_id):
            return sandbox.start(
                engine,
                provider_id,
                image=image,
                template=template,
                own_network=own_network,
                provider=self.name,
            )

    def gateway_of(self, provider_id: str) -> DockerGateway:
        return DockerGateway(self._holder(provider_id), self.name)

    def gateway_port(self, *, own_network: bool) -> int:
        return FORWARDER_PORT

    def has_forwarder(self, *, own_network: bool) -> bool:
        return True

    def is_current(self, provider_id: str) -> bool:
        return True

    def has_disk(self, provider_id: str) -> bool:
        if (engine := self.engine_of(provider_id)) is None:
            return False
        # Docker never removes a container's volumes, so if the container exists, they do too.
        with engine.explaining():
            found = engine.container(name_of(provider_id))
        if found is None:
            with _locked(engine, provider_id):  # it may be in the middle of being remade
                found = engine.container(name_of(provider_id))
        return found is not None and found.status not in GOING

    def file_system_of(self, provider_id: str) -> EngineFileSystem:
        return EngineFileSystem(self._holder(provider_id))

    def cause_of_loss(self, provider_id: str) -> str:
        if (engine := self.engine_of(provider_id)) is None:
            return "The sandbox's machine is gone."
        with engine.explaining():
            found = engine.container(name_of(provider_id))
            if found and found.status == "running":
                # Wait briefly, because the daemon stops answering just before Docker records why.
                with suppress(RequestException):
                    found.wait(timeout=SECONDS_TO_SETTLE)
                found = engine.container(name_of(provider_id))
        return containers.out_of_memory(found) if found and found.status not in GOING else GONE

    def inventory(self) -> Inventory:
        return inventory_of(engine_at())

    def stop(self, provider_id: str) -> None:
        if engine := self.engine_of(provider_id):
            with _locked(engine, provider_id):
                sandbox.stop(engine, provider_id)

    def destroy(self, provider_id: str) -> None:
        engine = self.engine_of(provider_id)
        for each in [engine] if engine else self.engines():
            with _locked(each, provider_id):
                sandbox.destroy(each, provider_id)
            DockerGateway(each, self.name).forget(provider_id)
        Path(lock(name_of(provider_id)).lock_file).unlink(missing_ok=True)

    def save_template(self, provider_id: str, name: str) -> None:
        engine = self._holder(provider_id)
        require_room(EngineFileSystem(engine))
        with _locked(engine, provider_id):
            templates.save(engine, provider_id, name)

    def templates(self) -> set[str]:
        found: set[str] = set()
        for engine in self.engines():
            with engine.explaining():
                found |= templates.names(engine)
        return found

    def delete_template(self, name: str) -> None:
        for engine in self.engines():
            with engine.explaining():
                templates.delete(engine, name)

    def courier(
        self,
        provider_id: str | None,
        *,
        writable_workspace: bool,
        readable: Sequence[str],
        writable: Sequence[str],
    ) -> AbstractContextManager[Shell]:
        if (paths := [*readable, *writable]) and not self.reaches_server_paths():
            raise SandboxError(
                f"{paths[0]} is on Foundry's machine, and sandboxes run on others. "
                "Add the repository by its URL."
            )
        return open_courier(
            self.place(provider_id),
            provider_id,
            writable_workspace=writable_workspace,
            readable=readable,
            writable=writable,
        )

    def _holder(self, provider_id: str) -> Engine:
        if (engine := self.engine_of(provider_id)) is None:
            raise SandboxLost(GONE)
        return engine


def inventory_of(engine: Engine) -> dict[str, bool]:
    with engine.explaining():
        volumes = engine.client.volumes.list(filters={"label": containers.ours()})
        listed = engine.labelled(containers.ours(), f"{ROLE}=sandbox")
    # Volumes outlast a container that was removed by hand.
    return {volume.attrs["Labels"][SANDBOX]: False for volume in volumes} | {
        container.attrs["Labels"][SANDBOX]: container.status in ("running", "paused")
        for container in listed
    }


def _needed(image: str) -> list[str]:
    """The images that a sandbox needs: its own, and the server's for its couriers."""
    return list(dict.fromkeys([image or images.trusted_name(), images.trusted_name()]))


@contextmanager
def _locked(engine: Engine, provider_id: str) -> Iterator[None]:
    with engine.explaining(), lock(name_of(provider_id)):
        yield
