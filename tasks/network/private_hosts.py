"""Finds the allowed hosts that have private addresses, and refuses those that a person may not add.

The gateway dials a private address only for an entry that was found here. So an entry that cannot
be resolved is safe to accept as an ordinary one.
"""

from concurrent.futures import ThreadPoolExecutor, wait
from ipaddress import ip_address

from django.conf import settings
from django.core.exceptions import PermissionDenied

from foundry.core.addresses import Address, is_public
from organizations.hosts import require_permitted_host, resolve
from sandboxes.gateway.hosts import Rule, address_in
from users.models import User

LOOKUPS_AT_ONCE = 16
LOOKUP_SECONDS = 5
# Any name below a wildcard finds the wildcard's DNS record, if it has one.
ANY_LABEL = "foundry-probe"


def find_private(entries: list[str], *, seen_private: bool = False, by: User) -> list[str]:
    """Return the entries with a private address. This asks DNS, so call it outside a transaction.

    `seen_private` says that the gateway found one. That decides if the name is unknown here, as
    the gateway may run on a machine with another resolver.
    """
    rules = [Rule.read(entry) for entry in entries]
    found = _resolve_all({name for rule in rules for name in _names_of(rule)})
    private = []
    for rule in rules:
        addresses = [address for name in _names_of(rule) for address in found.get(name, [])]
        inner = [address for address in addresses if not is_public(address)]
        if inner or (seen_private and not addresses):
            _require_permitted(rule, inner, by)
            private.append(str(rule))
    return private


def fixed_address_of(host: str) -> Address | None:
    """The host's address, if that is known without DNS."""
    is_loopback = host.rpartition(".")[2] == "localhost"
    return ip_address("127.0.0.1") if is_loopback else address_in(host)


def _names_of(rule: Rule) -> list[str]:
    return [rule.host, f"{ANY_LABEL}.{rule.host}"] if rule.is_wildcard else [rule.host]


def _resolve_all(names: set[str]) -> dict[str, list[Address]]:
    """Leaves out the names that are unknown, or that are not answered in time."""
    found = {name: [address] for name in names if (address := fixed_address_of(name))}
    threads = ThreadPoolExecutor(LOOKUPS_AT_ONCE, "lookup")
    lookups = {threads.submit(resolve, name): name for name in names - found.keys()}
    answered, _ = wait(lookups, LOOKUP_SECONDS)
    threads.shutdown(wait=False, cancel_futures=True)
    return found | {lookups[each]: each.result() for each in answered if not each.exception()}


def _require_permitted(rule: Rule, addresses: list[Address], by: User) -> None:
    # A name in the setting stands for that host alone, and not for those below it.
    is_named = not rule.is_wildcard and rule.host in settings.FOUNDRY_ALLOWED_PRIVATE_HOSTS
    if by.is_admin or is_named or (addresses and all(_may_enter(each, by) for each in addresses)):
        return
    raise PermissionDenied(
        f"{rule} is on a private network. Only a server administrator can allow such a host, or "
        "let others do so with FOUNDRY_ALLOWED_PRIVATE_HOSTS."
    )


def _may_enter(address: Address, by: User) -> bool:
    try:
        require_permitted_host(str(address), by=by)
    except PermissionDenied:
        return False
    return True
