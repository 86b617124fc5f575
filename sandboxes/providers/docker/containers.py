"""What Foundry's containers have in common: limits, volumes, the network and a daemon."""

import hashlib
import json
import time
from collections.abc import Callable
from typing import Any

from django.conf import settings
from docker.errors import NotFound
from docker.models.containers import Container
from docker.types import LogConfig, Mount

from sandboxes.endpoint import Endpoint
from sandboxes.installation import installation_id
from sandboxes.providers.docker import network
from sandboxes.providers.docker.engine import INSTALLATION, ROLE, SANDBOX, Engine
from sandboxes.providers.environment import DAEMON_SETTINGS, proxy_variables
from sandboxes.shell import SandboxError
from sandboxes.wrapped import Layout, brief

LAYOUT = Layout(
    workspace="/sandbox/workspace",
    inbox="/sandbox/inbox",
    scratch="/sandbox/scratch",
    home="/sandbox/home",
    tmp="/tmp",
    tools="/sandbox/tools",
)
FOLDERS = ("workspace", "inbox", "scratch", "home")
AGENT = "1000:1000"
# A label with the `digest` of the options that a container was created with.
OPTIONS = "foundry.options"
SECONDS_TO_START = 60
CPU_PERIOD = 100_000
# The token is a container's last argument.
DAEMON = (
    f'sandbox-agent server --no-telemetry --host 0.0.0.0 --port {network.DAEMON_PORT} --token "$1"'
)


def name_of(provider_id: str) -> str:
    if not (provider_id.isascii() and provider_id.isalnum()):
        raise SandboxError(f"{provider_id!r} is not the id of a sandbox.")
    return f"foundry-{provider_id}"


def labels(provider_id: str, role: str) -> dict[str, str]:
    return {INSTALLATION: installation_id(), SANDBOX: provider_id, ROLE: role}


def ours() -> str:
    return f"{INSTALLATION}={installation_id()}"


def volume(provider_id: str, folder: str, *, writable: bool, at: str = "/sandbox") -> Mount:
    """A volume mount. Docker creates the volume on first use, from that folder of the image."""
    return Mount(
        f"{at}/{folder}",
        f"{name_of(provider_id)}-{folder}",
        read_only=not writable,
        labels=labels(provider_id, folder),
    )


def has_sudo() -> bool:
    return settings.FOUNDRY_SANDBOX_HARDENED == "off"


def digest(options: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(options, sort_keys=True).encode()).hexdigest()


def unprivileged() -> dict[str, Any]:
    return {
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges"],
        "init": True,
        "healthcheck": {"test": ["NONE"]},
        "log_config": LogConfig(type="json-file", config={"max-size": "1m"}),
        "use_config_proxy": False,
    }


def confinement(capabilities: list[str], *, sudo: bool = False) -> dict[str, Any]:
    memory = settings.FOUNDRY_SANDBOX_MEMORY_MB * 1024 * 1024
    return unprivileged() | {
        "cap_add": capabilities,
        "security_opt": [] if sudo else ["no-new-privileges"],
        "runtime": settings.FOUNDRY_SANDBOX_RUNTIME or None,
        # Unlike `nano_cpus`, a quota may exceed what the machine has.
        "cpu_period": CPU_PERIOD,
        "cpu_quota": settings.FOUNDRY_SANDBOX_CPUS * CPU_PERIOD,
        "mem_limit": memory,
        "memswap_limit": memory,
        "pids_limit": settings.FOUNDRY_SANDBOX_PROCESSES,
    }


def in_network(engine: Engine) -> dict[str, Any]:
    """The options that put a container in the sandboxes' network, where Foundry can reach it."""
    return {
        # Use the network's id, so that a container of a deleted and recreated network is detected.
        "network": network.sandbox_network(engine).id,
        "ports": network.published_ports(engine),
        "extra_hosts": {"host.docker.internal": "host-gateway"},
    }


def daemon_options(
    engine: Engine,
    script: str,
    *,
    before: tuple[str, ...] = (),
    own_network: bool = False,
    more_variables: dict[str, str] | None = None,
) -> dict[str, Any]:
    variables = {
        "HOME": LAYOUT.home,
        "TMPDIR": LAYOUT.tmp,
        "LANG": "C.UTF-8",
        "SHELL": "/bin/bash",
        "FOUNDRY_MEMORY_MB": str(settings.FOUNDRY_SANDBOX_MEMORY_MB),
        **DAEMON_SETTINGS,
        **proxy_variables(own_network=own_network),
        **(more_variables or {}),
    }
    # Pass variables through `env`, because an image made from a container inherits its variables.
    assignments = [f"{name}={value}" for name, value in variables.items()]
    return {
        "entrypoint": ["/usr/bin/env", *assignments, *before, "/bin/sh", "-c", script, "sh"],
        "working_dir": "/",
        **({"network_mode": "none"} if own_network else in_network(engine)),
    }


def endpoint_of(engine: Engine, container: Container, door: Container | None = None) -> Endpoint:
    return Endpoint(network.address_of(engine, door or container), container.attrs["Args"][-1])


def launch(engine: Engine, container: Container) -> Endpoint:
    """Start the container, and wait for its daemon."""
    container.start()
    return wait_for(engine, container, lambda: endpoint_of(engine, container))


def wait_for(
    engine: Engine, container: Container, locate: Callable[[], Endpoint], *, what: str = "sandbox"
) -> Endpoint:
    """Wait until a started container answers where `locate` says."""
    deadline, endpoint = time.monotonic() + SECONDS_TO_START, None
    try:
        while time.monotonic() < deadline:
            container.reload()
            if container.status != "running":
                said = container.logs(tail=1).decode(errors="replace")
                cause = out_of_memory(container) or brief(said)
                raise SandboxError(f"The {what} did not start. {cause}".strip())
            endpoint = endpoint or locate()
            if endpoint.is_healthy():
                return endpoint
            time.sleep(0.02)
    except NotFound:
        raise SandboxError(f"The {what}'s container went away as it started.") from None
    host = network.relay_address(engine)
    way = f"{host}:{settings.FOUNDRY_DOCKER_RELAY_PORT}" if host else "a port on 127.0.0.1"
    raise SandboxError(f"The {what} started, but does not answer at {way}. Check the firewall.")


def out_of_memory(container: Container) -> str:
    if not container.attrs["State"]["OOMKilled"]:
        return ""
    limit = container.attrs["HostConfig"]["Memory"] // 1024 // 1024
    return "The sandbox ran out of memory." + (f" Its limit is {limit:,} MB." if limit else "")
