"""Measures an engine's disk and its sandboxes. No program of a sandbox is trusted with that."""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

from sandboxes.providers.docker import containers, images
from sandboxes.providers.docker.engine import ROLE, SANDBOX, Engine, remove
from sandboxes.providers.docker.network import RELAY_LABEL
from sandboxes.providers.space import SECONDS_TO_MEASURE, total_of_du

# A container's root reports the file system that holds the engine's data.
PRINT_FREE_BLOCKS = ["stat", "--file-system", "--format=%a %S", "/"]


@dataclass(frozen=True)
class EngineFileSystem:
    engine: Engine
    name = "Docker’s disk"

    @property
    def shortest_pause(self) -> float:
        return 5 if self.engine.host else 0.25

    def free(self) -> int | None:
        with self.engine.explaining():
            if folder := _folder_on_this_machine(self.engine):
                return shutil.disk_usage(folder).free
            for relay in self.engine.labelled(RELAY_LABEL, status="running"):
                code, said = relay.exec_run(PRINT_FREE_BLOCKS)
                if code == 0 and isinstance(said, bytes):
                    blocks, size = said.split()
                    return int(blocks) * int(size)
        return None

    def used_by(self, provider_id: str) -> int:
        with self.engine.explaining():
            labels = [f"{SANDBOX}={provider_id}", f"{ROLE}=sandbox"]
            found = self.engine.client.api.containers(
                all=True, size=True, filters={"label": labels}
            )
            if not found:
                return 0  # Mounting the volumes of a destroyed sandbox would create them again.
            return int(found[0].get("SizeRw", 0)) + self._volumes_of(provider_id)

    def _volumes_of(self, provider_id: str) -> int:
        """Docker itself can only measure all of its volumes at once, so a container does it."""
        mounts = [
            containers.volume(provider_id, folder, writable=False, at="/measured")
            for folder in containers.FOLDERS
        ]
        gauge = self.engine.client.containers.create(
            images.provide(self.engine, images.trusted_name()),
            entrypoint=["/bin/sh", "-c", "du -skc /measured 2>/dev/null"],
            user="0:0",
            network_mode="none",
            labels=containers.labels(provider_id, "gauge"),
            mounts=mounts,
            **containers.confinement(["DAC_OVERRIDE"]),
        )
        try:
            gauge.start()
            gauge.wait(timeout=SECONDS_TO_MEASURE)
            return total_of_du(gauge.logs())
        finally:
            remove(gauge)


@cache
def _folder_on_this_machine(engine: Engine) -> str:
    """A folder that Foundry can see on the engine's disk, or "" if there is none."""
    if engine.host:
        return ""
    if engine.own_container:
        return "/"
    with suppress(FileNotFoundError, PermissionError):
        shutil.disk_usage(folder := str(engine.client.info()["DockerRootDir"]))
        return folder
    return ""
