"""Which networks an organization's repositories may be given. See docs/network.md."""

from django.core.exceptions import ValidationError

from foundry.core import events
from foundry.core.errors import Conflict, explain
from organizations.models import Network, Organization

REACH = {
    Network.OPEN: "all that the server can reach, its private network included",
    Network.PUBLIC: "any public host, and private ones that you allow",
    Network.LISTED: "package registries, git hosts, and hosts that you allow",
    Network.OFF: "nothing but the model",
}


def clean_network(typed: str) -> Network:
    if (name := typed.strip().lower()) not in Network.values:
        raise ValidationError("A network is open, public, listed or off.")
    return Network(name)


def require_available(organization: Organization, network: Network) -> None:
    require_within(network, organization.network_ceiling)
    require_enforceable(network)


def require_within(network: Network, ceiling: str) -> None:
    if network.within(ceiling) != network:
        raise Conflict(
            f"The network “{network}” is wider than the organization’s ceiling, “{ceiling}”. "
            "An owner or admin can raise that under Settings, Network."
        )


def require_enforceable(network: Network) -> None:
    if network != Network.OPEN:
        # Its handler refuses if sandboxes cannot be isolated, which only a higher app can tell.
        events.emit("network.restricting")


def isolation_obstacle() -> str:
    """Why this server can enforce no network but `open`. Empty if it can enforce them all."""
    try:
        require_enforceable(Network.OFF)
    except Conflict as refusal:
        return explain(refusal)
    return ""


def available_networks(organization: Organization) -> list[Network]:
    possible = [Network.OPEN] if isolation_obstacle() else list(Network)
    return [each for each in possible if each.within(organization.network_ceiling) == each]


def default_network(organization: Organization) -> Network:
    """The network of a repository that is added without a choice."""
    return Network(organization.default_network or Network.OPEN)


def suggested_network(organization: Organization) -> Network:
    """The network that a page preselects for a new repository."""
    wanted = Network.OPEN if isolation_obstacle() else organization.default_network
    return Network(wanted or Network.LISTED).within(organization.network_ceiling)


def described(networks: list[Network]) -> list[tuple[str, str]]:
    """The options of a menu of networks."""
    return [(each.value, f"{each.label}: {REACH[each]}") for each in networks]
