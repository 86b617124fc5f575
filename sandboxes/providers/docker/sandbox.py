"""A sandbox's container. Its disk is that container's own files, and a volume for each folder."""

import secrets
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from docker.errors import APIError, NotFound
from docker.models.containers import Container

from sandboxes.endpoint import Endpoint
from sandboxes.providers.docker import containers, door, furnishing, images, templates
from sandboxes.providers.docker.containers import DAEMON, FOLDERS, OPTIONS, name_of
from sandboxes.providers.docker.engine import SANDBOX, SECONDS_TO_ANSWER, Engine, remove
from sandboxes.providers.docker.gateway import DockerGateway
from sandboxes.providers.docker.network import DAEMON_PORT
from sandboxes.providers.docker.space import EngineFileSystem
from sandboxes.providers.environment import proxy_variables
from sandboxes.providers.gateways import (
    FORWARDER,
    FORWARDER_PORT,
    GATEWAY_FOLDER,
    GATEWAY_SOCKET,
    SUPERVISOR_PORT,
)
from sandboxes.providers.global_installs import PREPARE_HOME
from sandboxes.providers.space import require_room
from sandboxes.scripts import read_script
from sandboxes.shell import SandboxError

# The capabilities that sudo needs, and a package manager run with it.
FOR_SUDO = ["AUDIT_WRITE", "CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "KILL", "SETGID", "SETUID"]
# Behind the forwarder, which has `DAEMON_PORT`. An image without Node.js has no forwarder.
INNER_PORT = 2467
INNER_DAEMON = DAEMON.replace(f"0.0.0.0 --port {DAEMON_PORT}", f"127.0.0.1 --port {INNER_PORT}")
START = (
    f"{read_script(__file__, 'start_sandbox')}{PREPARE_HOME}"
    f". {furnishing.PROFILE}; . {furnishing.VARIABLES}\n"
    f'if [ -n "$node" ]; then exec {INNER_DAEMON}; else exec {DAEMON}; fi'
)
HOSTNAME = "sandbox"


def start(
    engine: Engine,
    provider_id: str,
    *,
    image: str,
    template: str,
    own_network: bool = False,
    provider: str = "docker",
) -> Endpoint:
    container = engine.container(name_of(provider_id))
    if container and _runs_as_wanted(container, own_network):
        endpoint = _reach(engine, provider_id, container)
        if endpoint.is_healthy():
            return endpoint
    options = _options(DockerGateway(engine, provider), provider_id, own_network)
    if container is None:
        # The volumes of a removed container may hold unsaved work, so those are never refused.
        if not engine.client.volumes.list(filters={"label": f"{SANDBOX}={provider_id}"}):
            require_room(EngineFileSystem(engine))
        if template:
            source = templates.image_of(engine, template)
        else:
            source = images.provide(engine, image or images.trusted_name())
        container = _create(engine, provider_id, source, options)
    else:
        stop(engine, provider_id)
        if container.labels.get(OPTIONS) != containers.digest(options):
            container = _remake(engine, provider_id, container, options)
    try:
        furnishing.furnish_sandbox(container, own_network=own_network)
        if own_network:
            return _launch_with_door(engine, provider_id, container)
        return containers.launch(engine, container)
    except BaseException:
        stop(engine, provider_id)
        raise


def stop(engine: Engine, provider_id: str) -> None:
    if container := engine.container(name_of(provider_id)):
        halt(container)
    door.discard(engine, provider_id)


def halt(container: Container) -> None:
    with suppress(NotFound):
        try:
            container.kill()
        except APIError as error:
            if error.status_code != HTTPStatus.CONFLICT:  # it was not running
                raise
        container.wait(timeout=SECONDS_TO_ANSWER)


def destroy(engine: Engine, provider_id: str) -> None:
    # Its couriers go too, as a volume that is in use cannot be removed.
    for container in engine.labelled(f"{SANDBOX}={provider_id}"):
        remove(container)
    for folder in (*FOLDERS, door.ROLE):
        with suppress(NotFound):
            engine.slow_client.api.remove_volume(f"{name_of(provider_id)}-{folder}")
    images.sweep(engine)


def _has_own_network(container: Container) -> bool:
    return bool(container.attrs["HostConfig"]["NetworkMode"] == "none")


def _runs_as_wanted(container: Container, own_network: bool) -> bool:
    has_gateway = any(each["Destination"] == GATEWAY_FOLDER for each in container.attrs["Mounts"])
    is_running = container.status == "running"
    return is_running and has_gateway and _has_own_network(container) == own_network


def _reach(engine: Engine, provider_id: str, container: Container) -> Endpoint:
    """The endpoint of a running container. A door that is missing is replaced."""
    if not _has_own_network(container):
        return containers.endpoint_of(engine, container)
    way_in = door.find(engine, provider_id)
    if way_in and way_in.status == "running":
        return containers.endpoint_of(engine, container, way_in)
    (way_in := door.create(engine, provider_id)).start()
    way_in.reload()
    endpoint = containers.endpoint_of(engine, container, way_in)
    with suppress(SandboxError):  # The sandbox is then restarted.
        containers.wait_for(engine, way_in, lambda: endpoint)
    return endpoint


def _launch_with_door(engine: Engine, provider_id: str, container: Container) -> Endpoint:
    way_in = door.create(engine, provider_id)
    with ThreadPoolExecutor(1) as thread:
        opening = thread.submit(way_in.start)
        container.start()
        opening.result()
    way_in.reload()
    endpoint = containers.endpoint_of(engine, container, way_in)
    return containers.wait_for(engine, container, lambda: endpoint)


def _options(gateway: DockerGateway, provider_id: str, own_network: bool) -> dict[str, Any]:
    sudo, variables = containers.has_sudo(), furnishing.sandbox_variables(own_network=own_network)
    options = {
        **containers.confinement(FOR_SUDO if sudo else [], sudo=sudo),
        **containers.daemon_options(
            gateway.engine, 'eval "$FOUNDRY_START"', own_network=own_network
        ),
        "environment": _start_variables(own_network, variables),
        "volumes": [f"{gateway.folder_of(provider_id)}:{GATEWAY_FOLDER}:ro"],
        "user": containers.AGENT,
        "hostname": HOSTNAME,
        "shm_size": "1g",  # browsers and test runners outgrow the default 64 MB
    }
    if own_network:
        # Docker lists the host's name only for a container with an address, and sudo looks it up.
        options["extra_hosts"] = {HOSTNAME: "127.0.0.1"}
    return options


def _start_variables(own_network: bool, for_sudo: Iterable[str]) -> dict[str, str]:
    """As arguments these would be in the first process's, and `pkill -f node` would end it all.

    Each is always set, because an image made from a container inherits its variables.
    """
    places = [f"127.0.0.1:{FORWARDER_PORT}", GATEWAY_SOCKET]
    way_in = door.SOCKET if own_network else f"0.0.0.0:{DAEMON_PORT}"
    places += [way_in, f"127.0.0.1:{INNER_PORT},127.0.0.1:{SUPERVISOR_PORT}"]
    kept = [*(proxy_variables(own_network=True) if own_network else ()), *for_sudo]
    return {
        "FOUNDRY_START": START,
        "FOUNDRY_FORWARDER": FORWARDER,
        "FOUNDRY_PLACES": " ".join(places),
        "FOUNDRY_LIFELINE": door.LIFELINE if own_network else "",
        "FOUNDRY_SUDO_KEEPS": " ".join(kept),
    }


def _create(
    engine: Engine, provider_id: str, image: str, options: dict[str, Any], suffix: str = ""
) -> Container:
    mounts = [containers.volume(provider_id, name, writable=name != "inbox") for name in FOLDERS]
    if options.get("network_mode") == "none":
        mounts.append(door.volume(provider_id, writable=True))
    # Use the long timeout, because Docker now copies a template's files into the volumes.
    created = engine.slow_client.containers.create(
        image,
        [secrets.token_hex(32)],
        name=name_of(provider_id) + suffix,
        labels=containers.labels(provider_id, "sandbox") | {OPTIONS: containers.digest(options)},
        mounts=mounts,
        **options,
    )
    return engine.client.containers.prepare_model(created.attrs)


def _remake(engine: Engine, provider_id: str, old: Container, options: dict[str, Any]) -> Container:
    """Recreate a container with the same files and new options, which Docker cannot change."""
    if abandoned := engine.container(f"{name_of(provider_id)}-next"):
        remove(abandoned)
    files = engine.slow_client.api.commit(name_of(provider_id))["Id"]
    try:
        new = _create(engine, provider_id, files, options, "-next")
    finally:
        images.retire(engine, files)
    remove(old)
    new.rename(name_of(provider_id))
    return new
