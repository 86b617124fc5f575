"""Judges a destination: first its name against the list, and then the addresses that it has."""

from collections.abc import Sequence
from contextlib import suppress
from http import HTTPStatus
from ipaddress import ip_address

from foundry.core.addresses import is_public
from sandboxes.gateway.default_hosts import DEFAULT_HOSTS, PORTS
from sandboxes.gateway.grants import Grant
from sandboxes.gateway.hosts import Rule, write_authority
from sandboxes.gateway.refusals import Refused

DEFAULT = {host for hosts in DEFAULT_HOSTS.values() for host in hosts}
SENTENCES = {
    "off": "{} was refused, because the network of this repository is off.",
    "unlisted": "{} is not among the allowed hosts of this repository. "
    "An admin can allow it under Network on the page of the task.",
    "private": "{} has a private address, which only a server administrator can allow.",
}


class Policy:
    def __init__(self, grant: Grant) -> None:
        self.network = grant.network
        self.rules = _rules(grant.hosts)
        self.private_rules = _rules(grant.private_hosts)

    def admit(self, host: str, port: int) -> bool:
        """Return whether the host may have a private address. Raises if it is not allowed at all.

        This comes before any look-up, so that a name cannot carry data to its name server.
        """
        if self.network not in ("public", "listed"):
            raise refusal("off", host, port)
        if any(rule.matches(host, port) for rule in self.private_rules):
            return True
        is_default = host in DEFAULT and port in PORTS
        if self.network == "public" or is_default or any(r.matches(host, port) for r in self.rules):
            return False
        raise refusal("unlisted", host, port)


def _rules(entries: list[str]) -> list[Rule]:
    rules = []
    for entry in entries:
        # An entry from a later Foundry must not hold up this grant, or those that follow it.
        with suppress(ValueError):
            rules.append(Rule.read(entry))
    return rules


def require_public(addresses: Sequence[str], host: str, port: int) -> None:
    if not all(is_public(ip_address(address)) for address in addresses):
        raise refusal("private", host, port)


def refusal(cause: str, host: str, port: int) -> Refused:
    sentence = SENTENCES[cause].format(write_authority(host, port))
    return Refused(HTTPStatus.FORBIDDEN, sentence, cause=cause)
