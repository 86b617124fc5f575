"""Host names in the URLs that people enter, and who may point Foundry at a private one."""

import re
import socket
from contextlib import suppress
from ipaddress import IPv6Address, ip_address, ip_network
from urllib.parse import SplitResult, urlsplit

from django.conf import settings
from django.core.exceptions import PermissionDenied, ValidationError

from foundry.core.addresses import Address, is_public
from users.models import User

HOST_NAME = re.compile(r"\w[\w-]*(\.\w[\w-]*)*", re.ASCII)


def split_url(url: str) -> tuple[SplitResult, str, str]:
    """Return the URL's parts, its host, and the two as `host:port`.

    Callers rebuild the URL from these, so no other parser can find a different host in it.
    """
    try:
        parts = urlsplit(url)
        port = parts.port
    except ValueError:
        raise ValidationError("The URL's host or port is not valid.") from None
    host = clean_host(parts.hostname or "")
    authority = f"[{host}]" if ":" in host else host
    is_default = port in (None, {"http": 80, "https": 443, "ssh": 22}.get(parts.scheme))
    return parts, host, authority if is_default else f"{authority}:{port}"


def clean_host(typed: str) -> str:
    with suppress(ValueError):
        if ":" in typed and "%" not in typed:
            return str(IPv6Address(typed))
        host = typed.lower().removesuffix(".").encode("idna").decode()
        if HOST_NAME.fullmatch(host):
            return host
    raise ValidationError("The URL has no valid host name.")


def require_permitted_host(host: str, *, by: User) -> None:
    """This may ask DNS, so call it outside a transaction."""
    may_be_private(host, by=by)


def may_be_private(host: str, *, by: User) -> bool:
    """As `require_permitted_host`, and return whether the host is permitted as a private one."""
    allowed = settings.FOUNDRY_ALLOWED_PRIVATE_HOSTS
    if by.is_admin or host in allowed:
        return True
    private = [address for address in resolve(host) if not is_public(address)]
    if not all(any(_covers(entry, address) for entry in allowed) for address in private):
        raise PermissionDenied(
            f"{host} is on a private network. Only a server administrator can enter such an "
            "address, or allow it for everyone with FOUNDRY_ALLOWED_PRIVATE_HOSTS."
        )
    return bool(private)


def resolve(host: str) -> list[Address]:
    try:
        return [ip_address(entry[4][0]) for entry in socket.getaddrinfo(host, None)]
    except OSError:
        raise ValidationError(f"The host {host} was not found. Check its spelling.") from None


def _covers(entry: str, address: Address) -> bool:
    try:
        return address in ip_network(entry, strict=False)
    except ValueError:
        return False  # The entry is a name.
