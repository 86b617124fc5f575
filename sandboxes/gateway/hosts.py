"""Reads host names and the entries of an allow-list, and matches one against the other."""

import re
import socket
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address

from foundry.core.addresses import Address

LONGEST_HOST = 253
NAME = re.compile(r"[a-z0-9_][a-z0-9_-]{0,62}(\.[a-z0-9_][a-z0-9_-]{0,62})*")
# A resolver reads a name that ends in a number as an address: 127.1, 2130706433 or 0x7f.1.
ENDS_IN_A_NUMBER = re.compile(r"(.*\.)?(\d+|0x[0-9a-f]*)")
AUTHORITY = re.compile(r"(\[[^\]]*\]|[^:]*)(?::([0-9]{1,5}))?")


def read_host(text: str) -> str:
    """Return the one spelling of a name or an address. Raises `ValueError` if it is neither."""
    if len(text) > LONGEST_HOST + 1 or not text.isprintable():
        raise ValueError("not a host")
    if ":" in text and "%" not in text:
        address = IPv6Address(text[1:-1] if text[0] + text[-1] == "[]" else text)
        return str(address.ipv4_mapped or address)
    name = text.encode("idna").decode().lower().removesuffix(".")
    if len(name) > LONGEST_HOST or not NAME.fullmatch(name):
        raise ValueError("not a host")
    if not ENDS_IN_A_NUMBER.fullmatch(name):
        return name
    try:
        return str(IPv4Address(socket.inet_aton(name)))
    except OSError:
        raise ValueError("not an address") from None


def read_authority(text: str) -> tuple[str, int | None]:
    """Return the host and the port of `host`, `host:port` or `[address]:port`."""
    if not (found := AUTHORITY.fullmatch(text)):
        return read_host(text), None  # An IPv6 address needs no brackets if it has no port.
    port = None if found[2] is None else int(found[2])
    if port is not None and not 0 < port < 2**16:
        raise ValueError("not a port")
    return read_host(found[1]), port


def write_authority(host: str, port: int | None = None) -> str:
    return (f"[{host}]" if ":" in host else host) + (f":{port}" if port else "")


def address_in(host: str) -> Address | None:
    """The address, if the host is one and not a name."""
    with suppress(ValueError):
        return ip_address(host)
    return None


@dataclass(frozen=True)
class Rule:
    """One entry of an allow-list: `name`, `*.name` or an address, with an optional `:port`."""

    host: str
    port: int | None = None
    is_wildcard: bool = False  # It matches the names below `host`, and not `host` itself.

    @classmethod
    def read(cls, entry: str) -> "Rule":
        """Raises `ValueError` for an entry of any other form."""
        is_wildcard = entry.startswith("*.")
        host, port = read_authority(entry.removeprefix("*."))
        if is_wildcard and address_in(host):
            raise ValueError("an address has no names below it")
        return cls(host, port, is_wildcard)

    def __str__(self) -> str:
        return "*." * self.is_wildcard + write_authority(self.host, self.port)

    def matches(self, host: str, port: int) -> bool:
        """`host` is as `read_host` returns it."""
        if self.port not in (None, port):
            return False
        return host.endswith(f".{self.host}") if self.is_wildcard else host == self.host
