"""What Foundry tells the gateway. It travels as JSON, and the gateway keeps it in memory only.

A gateway outlives an upgrade of Foundry, so a new field needs a default and an unknown one is
ignored.
"""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

Json = dict[str, Any]
Message = TypeVar("Message", "Settings", "Route", "Grant", "Budget")


@dataclass(frozen=True)
class Settings:
    proxy: str = field(default="", repr=False)
    no_proxy: list[str] = field(default_factory=list)
    certificates: str = field(default="", repr=False)  # PEM, trusted besides the system's


@dataclass(frozen=True)
class Route:
    """Where the calls to one provider go."""

    url: str = field(repr=False)  # Paths such as `/models` follow it.
    headers: dict[str, str] = field(repr=False)
    secrets: list[str] = field(default_factory=list, repr=False)  # to remove from errors
    may_be_private: bool = False
    has_list_prices: bool = False  # It is the provider itself.


@dataclass(frozen=True)
class Grant:
    """What one sandbox may do."""

    token: str = field(repr=False)
    # The port on the sandbox's loopback. If a forwarder holds it, the gateway has a unix socket.
    port: int = 0
    is_forwarded: bool = False
    routes: dict[str, Route] = field(default_factory=dict)
    turn: str = ""  # Its calls count for this turn. Without one, none is let through.
    account: str = ""  # whose budget they use
    network: str = "open"  # An open sandbox has a route of its own, and gets no proxy.
    hosts: list[str] = field(default_factory=list)
    private_hosts: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, data: Json) -> "Grant":
        routes = {name: read(Route, route) for name, route in data.get("routes", {}).items()}
        return read(cls, data | {"routes": routes})


@dataclass(frozen=True)
class Budget:
    """The dollars that an account has left, not counting the calls that are still in the journal.

    Those are estimated at the prices, which are for one token.
    """

    left: float
    input_price: float
    cached_price: float
    output_price: float
    refusal: str


def read(kind: type[Message], data: Json) -> Message:
    return kind(**{each.name: data[each.name] for each in fields(kind) if each.name in data})
