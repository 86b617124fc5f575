"""Couriers as throwaway containers of the server's own image."""

import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from django.conf import settings
from docker.models.containers import Container
from docker.types import Mount

from sandboxes.daemon_shell import DaemonShell, set_limits
from sandboxes.providers import trust
from sandboxes.providers.docker import containers, furnishing, images
from sandboxes.providers.docker.containers import AGENT, DAEMON, LAYOUT
from sandboxes.providers.docker.engine import ROLE, Engine, remove
from sandboxes.scripts import read_script
from sandboxes.shell import SandboxError

ABANDONED_AFTER = 60 * 60
# The courier ends when its input closes, and Docker removes it, even if Foundry is killed.
SERVE = f"{DAEMON} & exec cat >/dev/null"
# Written files must belong to the folder's owner, who may be unable to read the other folders. The
# owner is read inside the container, because a rootless engine maps user ids.
FOR_SERVER_PATHS = ["DAC_OVERRIDE", "SETGID", "SETPCAP", "SETUID"]
AS_OWNER = read_script(__file__, "as_owner")


@contextmanager
def open_courier(
    engine: Engine,
    provider_id: str | None,
    *,
    writable_workspace: bool,
    readable: Sequence[str],
    writable: Sequence[str],
) -> Iterator[DaemonShell]:
    with ExitStack() as stack:
        with engine.explaining():
            mounts = list(_server_mounts(engine, readable, writable))
            owned = (writable[0] if writable else LAYOUT.scratch) if mounts else ""
            if provider_id:
                mounts.append(containers.volume(provider_id, "inbox", writable=True))
                mounts.append(
                    containers.volume(provider_id, "workspace", writable=writable_workspace)
                )
            _remove_abandoned(engine)
            container = _create(engine, provider_id or "", mounts, owned)
            stack.callback(_discard, engine, container)
            furnishing.furnish_courier(container)
            stack.enter_context(_holding_input(container))
            endpoint = containers.launch(engine, container)
        set_limits(endpoint)
        yield DaemonShell(endpoint, LAYOUT)


@contextmanager
def _holding_input(container: Container) -> Iterator[None]:
    stream = container.attach_socket(params={"stdin": 1, "stream": 1})
    # The SDK attaches its response to the socket, which stays open until both are closed.
    with closing(stream), closing(getattr(stream, "_response", stream)):
        yield


def _create(engine: Engine, provider_id: str, mounts: list[Mount], owned: str) -> Container:
    """If a folder is named as `owned`, commands run as its owner."""
    before = ("/bin/sh", "-c", AS_OWNER, owned) if owned else ()
    return engine.client.containers.create(
        images.provide(engine, images.trusted_name()),
        [secrets.token_hex(32)],
        user="0:0" if owned else AGENT,
        labels=containers.labels(provider_id, "courier"),
        mounts=mounts,
        stdin_open=True,
        auto_remove=True,
        **containers.confinement(FOR_SERVER_PATHS if owned else []),
        **containers.daemon_options(
            engine, SERVE, before=before, more_variables=trust.courier_variables(furnishing.ETC)
        ),
    )


def _discard(engine: Engine, container: Container) -> None:
    """Remove a courier, ignoring errors. It removes itself anyway, and its push has succeeded."""
    with suppress(SandboxError), engine.explaining():
        remove(container)


def _remove_abandoned(engine: Engine) -> None:
    """Remove couriers that never started because Foundry was killed. They would stay for ever."""
    for container in engine.labelled(containers.ours(), f"{ROLE}=courier", status="created"):
        if container.attrs["Created"] < time.time() - ABANDONED_AFTER:
            remove(container)


def _server_mounts(
    engine: Engine, readable: Sequence[str], writable: Sequence[str]
) -> Iterator[Mount]:
    home = Path(settings.FOUNDRY_HOME).resolve()
    for name in sorted({*readable, *writable}):
        if not Path(name).is_absolute() or not Path(name).exists():
            raise SandboxError(f"{name} does not exist on the server.")
        if Path(name).is_relative_to("/sandbox"):
            raise SandboxError(f"{name} cannot be used: sandboxes keep their files in /sandbox.")
        path = Path(name).resolve()
        if path == home:
            raise SandboxError(f"{home} holds Foundry's own data, so no sandbox can be given it.")
        yield Mount(name, _as_engine_sees(engine, path), "bind", read_only=name not in writable)
        if path in home.parents:
            yield Mount(str(name / home.relative_to(path)), None, "tmpfs")


def _as_engine_sees(engine: Engine, path: Path) -> str:
    if own := engine.own_container:
        # Try the innermost mount first, because it hides the others.
        for mount in sorted(own.attrs["Mounts"], key=lambda each: -len(each["Destination"])):
            if mount["Source"] and path.is_relative_to(mount["Destination"]):
                return str(mount["Source"] / path.relative_to(mount["Destination"]))
        raise SandboxError(
            f"{path} is inside Foundry's own container, where sandboxes cannot reach it. "
            "Mount it there as a volume, or add the repository by its URL."
        )
    return str(path)
