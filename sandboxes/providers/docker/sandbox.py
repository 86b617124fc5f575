"""A sandbox's container. Its disk is that container's own files, and a volume for each folder."""

import hashlib
import json
import secrets
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from docker.errors import APIError, NotFound
from docker.models.containers import Container

from sandboxes.endpoint import Endpoint
from sandboxes.providers.docker import containers, images, templates
from sandboxes.providers.docker.containers import DAEMON, FOLDERS, name_of
from sandboxes.providers.docker.engine import SANDBOX, SECONDS_TO_ANSWER, Engine, remove
from sandboxes.providers.docker.space import EngineFileSystem
from sandboxes.providers.space import require_room

OPTIONS = "foundry.options"
# The capabilities that sudo needs, and a package manager run with it.
FOR_SUDO = ["AUDIT_WRITE", "CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "KILL", "SETGID", "SETUID"]
START = f"find /tmp -mindepth 1 -delete 2>/dev/null; exec {DAEMON}"


def start(engine: Engine, provider_id: str, *, image: str, template: str) -> Endpoint:
    container = engine.container(name_of(provider_id))
    if container and container.status == "running":
        endpoint = containers.endpoint_of(engine, container)
        if endpoint.is_healthy():
            return endpoint
    options = _options(engine)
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
        halt(container)
        if container.labels.get(OPTIONS) != _digest(options):
            container = _remake(engine, provider_id, container, options)
    try:
        return containers.launch(engine, container)
    except BaseException:
        halt(container)
        raise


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
    for folder in FOLDERS:
        with suppress(NotFound):
            engine.slow_client.api.remove_volume(f"{name_of(provider_id)}-{folder}")
    images.sweep(engine)


def _options(engine: Engine) -> dict[str, Any]:
    sudo = containers.has_sudo()
    return {
        **containers.confinement(FOR_SUDO if sudo else [], sudo=sudo),
        **containers.daemon_options(engine, START),
        "user": containers.AGENT,
        "hostname": "sandbox",
        "shm_size": "1g",  # browsers and test runners outgrow the default 64 MB
    }


def _digest(options: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(options, sort_keys=True).encode()).hexdigest()


def _create(
    engine: Engine, provider_id: str, image: str, options: dict[str, Any], suffix: str = ""
) -> Container:
    # Use the long timeout, because Docker now copies a template's files into the volumes.
    created = engine.slow_client.containers.create(
        image,
        [secrets.token_hex(32)],
        name=name_of(provider_id) + suffix,
        labels=containers.labels(provider_id, "sandbox") | {OPTIONS: _digest(options)},
        mounts=[containers.volume(provider_id, name, writable=name != "inbox") for name in FOLDERS],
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
