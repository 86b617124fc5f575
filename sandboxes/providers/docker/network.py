"""The one network that sandboxes are in, and Foundry's way to their daemons.

Containers of that network cannot talk to each other. A port that is published on loopback is out of
their reach too, but one on any other address is not, because Docker's own proxy answers there. So
when Foundry is not on the engine's machine, nothing is published and a relay lets it in.
"""

import hashlib
import ipaddress
import secrets
import socket
import time
from contextlib import suppress
from pathlib import Path

from django.conf import settings
from docker.errors import APIError, NotFound
from docker.models.containers import Container
from docker.models.networks import Network

from sandboxes.providers.docker import images
from sandboxes.providers.docker.engine import SECONDS_TO_ANSWER, Engine, lock, remove
from sandboxes.shell import SandboxError
from sandboxes.wrapped import brief

NETWORK = "foundry-sandboxes"
NO_TRAFFIC_BETWEEN_CONTAINERS = {"com.docker.network.bridge.enable_icc": "false"}
# The bridge has a fixed name, so that firewall rules can refer to it.
BRIDGE = {"com.docker.network.bridge.name": "foundry0"}
DAEMON_PORT = 2468
RELAY = Path(__file__).with_name("relay.js").read_text("utf-8")
RELAY_LABEL = "foundry.relay"


def sandbox_network(engine: Engine) -> Network:
    networks = engine.client.networks
    with suppress(NotFound):
        return _checked(networks.get(NETWORK))
    with lock("network"):
        try:
            networks.create(
                NETWORK,
                "bridge",
                options=NO_TRAFFIC_BETWEEN_CONTAINERS | BRIDGE,
                check_duplicate=True,
            )
        except APIError:
            if not networks.list(names=[NETWORK]):
                raise
    return _checked(networks.get(NETWORK))


def _checked(network: Network) -> Network:
    if not NO_TRAFFIC_BETWEEN_CONTAINERS.items() <= (network.attrs["Options"] or {}).items():
        raise SandboxError(
            f"The Docker network {NETWORK} lets its containers reach each other. "
            "Remove it, and Foundry makes one that does not."
        )
    return network


def published_ports(engine: Engine) -> dict[str, tuple[str, None]]:
    return {} if relay_address(engine) else {f"{DAEMON_PORT}/tcp": ("127.0.0.1", None)}


def address_of(engine: Engine, container: Container) -> str:
    """The URL of a running container's daemon.

    Empty if it was created for another network set-up.
    """
    network = container.attrs["NetworkSettings"]
    if host := relay_address(engine):
        inside = max((each["IPAddress"] for each in network["Networks"].values()), default="")
        return f"{_relay(engine, host)}/{inside}" if inside else ""
    published = (network["Ports"] or {}).get(f"{DAEMON_PORT}/tcp")
    return f"http://127.0.0.1:{published[0]['HostPort']}" if published else ""


def relay_address(engine: Engine) -> str:
    """The address of the engine's machine for the relay. Empty if Foundry shares its loopback."""
    # One address cannot serve for every node of a swarm.
    chosen = settings.FOUNDRY_SANDBOX_PROVIDER != "swarm" and settings.FOUNDRY_DOCKER_RELAY_ADDRESS
    if not (name := chosen or engine.host or _own_gateway(engine)):
        return ""
    try:
        address = socket.gethostbyname(name)
    except (OSError, UnicodeError):
        raise SandboxError(f"The Docker engine's machine, {name}, has no IPv4 address.") from None
    if (parsed := ipaddress.ip_address(address)).is_global or parsed.is_unspecified:
        raise SandboxError(
            f"{address} is open to the internet, and traffic to sandboxes is not encrypted. Reach "
            "the engine's machine over a private network or a VPN, and name its address there in "
            "FOUNDRY_DOCKER_RELAY_ADDRESS."
        )
    return address


def _own_gateway(engine: Engine) -> str:
    own = engine.own_container
    if own is None or own.attrs["HostConfig"]["NetworkMode"] == "host":
        return ""
    for _, network in sorted(own.attrs["NetworkSettings"]["Networks"].items()):
        if network["Gateway"] and not _is_internal(engine, network["NetworkID"]):
            return str(network["Gateway"])
    raise SandboxError(
        "Foundry's container has no route to the engine's machine. Give it a bridge network that "
        "is not internal, or set FOUNDRY_DOCKER_RELAY_ADDRESS."
    )


def _is_internal(engine: Engine, network_id: str) -> bool:
    return bool(engine.client.networks.get(network_id).attrs["Internal"])


def _relay(engine: Engine, host: str) -> str:
    """Start the relay unless it runs, and return its URL. Installations can share one."""
    port = settings.FOUNDRY_DOCKER_RELAY_PORT
    subnet = sandbox_network(engine).attrs["IPAM"]["Config"][0]["Subnet"]
    command = ["-e", RELAY, host, str(port), subnet, str(DAEMON_PORT)]
    name = f"foundry-relay-{host}-{port}"
    version = hashlib.sha256(repr(command).encode()).hexdigest()
    with lock(name):
        relay = engine.container(name)
        if relay is None or relay.labels.get(RELAY_LABEL) != version:
            if relay:
                remove(relay)
            relay = engine.client.containers.create(
                images.provide(engine, images.trusted_name()),
                [*command, secrets.token_hex(16)],
                entrypoint=["node"],
                name=name,
                labels={RELAY_LABEL: version},
                network_mode="host",
                user="nobody",
                cap_drop=["ALL"],
                security_opt=["no-new-privileges"],
                read_only=True,
                init=True,
                use_config_proxy=False,
                healthcheck={"test": ["NONE"]},
            )
        if relay.status != "running":
            _start_relay(relay)
    return f"http://{host}:{port}/{relay.attrs['Args'][-1]}"


def _start_relay(relay: Container) -> None:
    earlier = len(relay.logs())
    relay.start()
    deadline = time.monotonic() + SECONDS_TO_ANSWER
    while not (said := relay.logs()[earlier:]) and time.monotonic() < deadline:
        time.sleep(0.05)
    if not said.startswith(b"listening"):
        remove(relay)
        raise SandboxError(
            "The relay to the sandboxes did not start. Check FOUNDRY_DOCKER_RELAY_ADDRESS and "
            f"FOUNDRY_DOCKER_RELAY_PORT. ({brief(said.decode(errors='replace'))})"
        )
