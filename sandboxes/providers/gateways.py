"""What a provider adds so that its sandboxes have a gateway. Without it they are given keys."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Protocol, runtime_checkable

from foundry.core import addresses
from sandboxes import gateway
from sandboxes.endpoint import Endpoint
from sandboxes.providers.base import Isolation

FORWARDER = Path(__file__).with_name("forwarder.js").read_text("utf-8")
# Where a sandbox that has a forwarder finds the gateway: on its loopback, and in its files.
FORWARDER_PORT = 24681
# Where the forwarder finds the supervisor, for the requests of Foundry's that are meant for that.
SUPERVISOR_PORT = 24682
# With the daemon's two and the demo's model, these are Foundry's ports beside a forwarder.
RESERVED_PORTS = [2467, 2468, 24680, FORWARDER_PORT, SUPERVISOR_PORT]
GATEWAY_FOLDER = "/sandbox/gateway"
GATEWAY_SOCKET = f"{GATEWAY_FOLDER}/gateway.sock"


class GatewayHost(Protocol):
    """The place of one machine's gateway. Two that stand for the same gateway are equal."""

    def __hash__(self) -> int: ...

    def find(self) -> Endpoint | None:
        """Where the gateway takes orders, if it may be running. Nothing else can answer there."""

    def start(self) -> Endpoint:
        """Return the healthy gateway, first starting one if there is none."""


@runtime_checkable
class HasGateway(Protocol):
    def network_isolation(self) -> Isolation:
        """Whether a sandbox can have a network of its own, and a sentence that says why."""

    def start(
        self, provider_id: str, *, image: str = "", template: str = "", own_network: bool = False
    ) -> Endpoint:
        """With `own_network` the sandbox has no route out, and finds a proxy in its variables.

        A daemon that was started the other way is replaced.
        """

    def gateway_of(self, provider_id: str) -> GatewayHost:
        """The gateway on the sandbox's machine."""

    def gateway_port(self, *, own_network: bool) -> int:
        """A port for the gateway on a sandbox's loopback: `FORWARDER_PORT`, or a free one."""


@cache
def gateway_version() -> str:
    """It covers all that the gateway runs, or a container would keep an old copy for ever."""
    sources = [*sorted(Path(gateway.__file__).parent.glob("*.py")), Path(addresses.__file__)]
    code = b"".join(map(Path.read_bytes, sources)) + version("aiohttp").encode()
    return hashlib.sha256(code).hexdigest()[:16]
