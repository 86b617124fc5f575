"""Reads which hosts a task's sandboxes asked for, and what would happen if they asked again."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from django.conf import settings
from django.db.models import OuterRef, QuerySet, Subquery, Sum

from foundry.core.addresses import is_public
from foundry.core.errors import Conflict
from organizations.models import Network
from sandboxes.gateway.default_hosts import DEFAULT_HOSTS, PORTS
from sandboxes.gateway.hosts import Rule, read_host, write_authority
from sandboxes.models import Sandbox
from tasks.models import HostContact, Task
from tasks.network.private_hosts import fixed_address_of

Refusal = HostContact.Refusal

MOST_REFUSALS = 1_000


@dataclass(frozen=True)
class Refused:
    contact: HostContact
    obstacle: Refusal | None  # What would refuse it now.
    is_private: bool  # As far as that is known without a look-up.


class Rules:
    """Entries by their host, so that many hosts are quickly matched against many entries."""

    def __init__(self, entries: Iterable[str]) -> None:
        self._by_host = defaultdict[str, list[Rule]](list)
        for rule in map(Rule.read, entries):
            self._by_host[rule.host].append(rule)

    def match(self, host: str, port: int) -> bool:
        labels = host.split(".")
        domains = (".".join(labels[start:]) for start in range(len(labels)))
        rules = (rule for domain in domains for rule in self._by_host.get(domain, []))
        return any(rule.matches(host, port) for rule in rules)


def contacts_of(task: Task) -> QuerySet[HostContact]:
    """The latest row for each host, port and answer, with the `total` of all its sandboxes."""
    own = _rows_of(task)
    alike = own.filter(host=OuterRef("host"), port=OuterRef("port"), allowed=OuterRef("allowed"))
    latest = alike.order_by("-last_at", "-pk").values("pk")[:1]
    total = alike.values("host").annotate(sum=Sum("count")).values("sum")
    return own.filter(pk=Subquery(latest)).annotate(total=Subquery(total))


def find_refusal(task: Task, host: str, port: int) -> HostContact:
    with suppress(ValueError, HostContact.DoesNotExist):
        rows = _rows_of(task).filter(host=read_host(host.strip()), port=port, allowed=False)
        return rows.latest("last_at")
    raise Conflict("This task was not refused that host and port.")


def refusals_of(task: Task) -> list[Refused]:
    """Those that would be refused again come first, and then the latest."""
    rows = list(contacts_of(task).filter(allowed=False).order_by("-last_at")[:MOST_REFUSALS])
    if not rows:
        return []
    repository = task.repository
    network, mirrors = repository.effective_network, settings.FOUNDRY_SANDBOX_HOSTS
    private, mirrored = Rules(repository.private_hosts), Rules(mirrors)
    listed = Rules(repository.allowed_hosts)
    defaults = {host for hosts in DEFAULT_HOSTS.values() for host in hosts}

    def judge(row: HostContact) -> Refused:
        host, port = row.host, row.port
        address, has_leave = fixed_address_of(host), private.match(host, port)
        is_private = row.refusal == Refusal.PRIVATE or bool(address and not is_public(address))
        is_listed = listed.match(host, port) or (host in defaults and port in PORTS)
        if network == Network.OFF:
            obstacle = Refusal.OFF
        elif network == Network.OPEN or has_leave or mirrored.match(host, port):
            obstacle = None
        elif is_private:
            obstacle = Refusal.PRIVATE
        else:
            obstacle = None if is_listed or network == Network.PUBLIC else Refusal.UNLISTED
        return Refused(row, obstacle, is_private or has_leave)

    return sorted(map(judge, rows), key=lambda refused: refused.obstacle is None)


def count_blocked(task: Task) -> int:
    """How many of the hosts that the task was refused are still not allowed."""
    if task.repository.effective_network == Network.OPEN:
        return 0
    return sum(refused.obstacle is not None for refused in refusals_of(task))


def network_in_force(task: Task) -> Network:
    """What the task's sandbox has now. That lags behind a change to or from `open`."""
    wanted = task.repository.effective_network
    running = (Sandbox.Status.RUNNING, Sandbox.Status.FALLING_ASLEEP)
    links = task.sandboxes.filter(active=True, sandbox__status__in=running)
    own_network = links.values_list("sandbox__own_network", flat=True).first()
    if own_network is None:
        return wanted
    return wanted.within(Network.PUBLIC) if own_network else Network.OPEN


def default_list() -> dict[str, Iterable[str]]:
    mirrors = settings.FOUNDRY_SANDBOX_HOSTS
    return {**({"This server’s mirrors": mirrors} if mirrors else {}), **DEFAULT_HOSTS}


def authority_of(contact: HostContact) -> str:
    """The host, with its port unless that is HTTPS's."""
    return write_authority(contact.host, None if contact.port == 443 else contact.port)


def _rows_of(task: Task) -> QuerySet[HostContact]:
    return HostContact.objects.filter(sandbox__in=task.sandboxes.values("sandbox"))
