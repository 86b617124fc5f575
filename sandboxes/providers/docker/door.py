"""Foundry's way into a sandbox that has no network: a container that passes connections on.

The door is in the sandboxes' network in the sandbox's place, and shares one small volume with it.
The sandbox can point its socket there anywhere, so the door is given nothing else.
"""

from docker.models.containers import Container
from docker.types import DriverConfig, Mount

from sandboxes.providers.docker import containers, images, network
from sandboxes.providers.docker.engine import Engine, remove
from sandboxes.providers.gateways import FORWARDER
from sandboxes.scripts import read_script

ROLE = "door"
FOLDER = f"/sandbox/{ROLE}"
SOCKET, LIFELINE = f"{FOLDER}/daemon.sock", f"{FOLDER}/lifeline"
# In memory and small, because no watchdog measures it.
IN_MEMORY = {"type": "tmpfs", "device": "tmpfs", "o": "size=64k,nr_inodes=16,uid=1000,gid=1000"}
KEEP = read_script(__file__, "keep_door")


def volume(provider_id: str, *, writable: bool) -> Mount:
    return Mount(
        FOLDER,
        _name(provider_id),
        read_only=not writable,
        no_copy=True,
        labels=containers.labels(provider_id, ROLE),
        driver_config=DriverConfig("local", IN_MEMORY),
    )


def find(engine: Engine, provider_id: str) -> Container | None:
    return engine.container(_name(provider_id))


def create(engine: Engine, provider_id: str) -> Container:
    """A door keeps nothing, so each start has a new one."""
    discard(engine, provider_id)
    return engine.client.containers.create(
        images.provide(engine, images.trusted_name()),
        [LIFELINE, FORWARDER, f"0.0.0.0:{network.DAEMON_PORT}", SOCKET],
        entrypoint=["/bin/sh", "-c", KEEP, "sh"],
        name=_name(provider_id),
        labels=containers.labels(provider_id, ROLE),
        mounts=[volume(provider_id, writable=False)],
        user=containers.AGENT,
        working_dir="/",
        read_only=True,
        **containers.unprivileged(),
        **containers.in_network(engine),
    )


def discard(engine: Engine, provider_id: str) -> None:
    if found := find(engine, provider_id):
        remove(found)


def _name(provider_id: str) -> str:
    return f"{containers.name_of(provider_id)}-{ROLE}"
