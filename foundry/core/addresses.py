"""Tells which addresses are public, and which hosts bypass a proxy.

The gateway uses it too, so it imports no Django.
"""

from collections.abc import Iterable
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

Address = IPv4Address | IPv6Address

NAT64 = ip_network("64:ff9b::/96")
NEVER_PROXIED = ["localhost", "127.0.0.1", "::1"]


def is_public(address: Address) -> bool:
    if isinstance(address, IPv6Address):
        if address in NAT64:
            return is_public(IPv4Address(address.packed[-4:]))
        if embedded := address.ipv4_mapped or address.sixtofour:
            return is_public(embedded)
        if address.is_site_local:
            return False
    return address.is_global and not (address.is_multicast or address.is_reserved)


def bypasses_proxy(host: str, no_proxy: Iterable[str]) -> bool:
    """Whether an entry of `no_proxy` names the host, a domain above it or its network."""
    return any(_covers(entry, host) for entry in no_proxy)


def _covers(entry: str, host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host) in ip_network(entry, strict=False)
    return entry == "*" or f".{host}".endswith(f".{entry.lstrip('*.').lower()}")
