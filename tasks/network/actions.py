"""Changes a repository's network and allowed hosts, and an organization's default and ceiling.

Those that add hosts ask DNS first, so call them outside a transaction.
"""

from dataclasses import dataclass, field

from django.core.exceptions import ValidationError
from django.db import transaction

from auditlog.actions import append_audit_entry
from foundry.core import events, topics
from foundry.core.errors import Conflict
from organizations.access import require_manager
from organizations.locks import lock_organization
from organizations.models import Network, Organization, Repository
from organizations.networks import (
    clean_network,
    require_available,
    require_enforceable,
    require_within,
)
from sandboxes.gateway.default_hosts import PORTS
from sandboxes.gateway.hosts import Rule
from sandboxes.isolation import network_isolation
from tasks.core.access import require_execution
from tasks.core.state import publish_topic
from tasks.models import HostContact, PreparedSandbox, Task
from tasks.network.entries import read_entries, require_room
from tasks.network.private_hosts import find_private, fixed_address_of
from tasks.network.selectors import find_refusal
from tasks.workspace import pool
from users.models import User


@dataclass(frozen=True)
class NetworkChange:
    """A change that has been checked. None leaves a setting as it is."""

    network: Network | None = None
    hosts: list[str] | None = None
    private: list[str] = field(default_factory=list)  # Those of `hosts` that are new and private.


def require_network_isolation() -> None:
    if not (found := network_isolation()).isolated:
        raise Conflict(
            "This server cannot give a sandbox a network of its own, so only the network “open” "
            f"can be chosen. {found.reason} {found.remedy}".strip()
        )


def check_change(
    repository: Repository,
    *,
    network: str | None = None,
    allowed_hosts: list[str] | None = None,
    by: User,
) -> NetworkChange:
    """The slow half of a change. `apply_change` can then share a transaction with other changes."""
    _require_permission(repository, by)
    chosen = None if network is None else clean_network(network)
    if chosen:
        require_available(repository.organization, chosen)
    if allowed_hosts is None:
        return NetworkChange(chosen)
    hosts = read_entries(allowed_hosts)
    return NetworkChange(chosen, hosts, find_private(_new_among(hosts, repository), by=by))


@transaction.atomic
def apply_change(repository: Repository, change: NetworkChange, *, by: User) -> None:
    _lock(repository, by)
    if change.network:
        _store_network(repository, change.network, by)
    if change.hosts is not None:
        _store_hosts(repository, change.hosts, change.private, by)


def set_network(repository: Repository, network: str, *, by: User) -> None:
    apply_change(repository, check_change(repository, network=network, by=by), by=by)


def add_hosts(repository: Repository, text: str, *, by: User) -> None:
    change = check_change(repository, allowed_hosts=[text], by=by)
    if not change.hosts:
        raise ValidationError("There is no host in that. Write one a line, as in example.com.")
    _extend(repository, change.hosts, change.private, by)


@transaction.atomic
def remove_host(repository: Repository, entry: str, *, by: User) -> None:
    _lock(repository, by)
    _store_hosts(repository, [each for each in repository.allowed_hosts if each != entry], [], by)


def allow_host(task: Task, host: str, port: int, *, by: User) -> str:
    """Add a host that the task was refused to its repository's list. Returns the entry."""
    _require_permission(repository := task.repository, by)
    refused = find_refusal(task, host, port)
    if repository.effective_network == Network.OFF:
        raise Conflict(
            f"The network of {repository} is off, so no host can be allowed. "
            "Choose another network on its environment page first."
        )
    entry = str(Rule(refused.host, None if port in PORTS else port))
    seen_private = refused.refusal == HostContact.Refusal.PRIVATE
    # The sandbox chose the name. It may lead to a private address only if the page said so.
    to_judge = [entry] if seen_private or fixed_address_of(refused.host) else []
    private = find_private(to_judge, seen_private=seen_private, by=by)
    with transaction.atomic():
        _extend(repository, [entry], private, by, task=task.title)
        publish_topic(task, f"network:{task.pk}")
    return entry


@transaction.atomic
def set_network_limits(
    organization: Organization, *, default: str | None = None, ceiling: str | None = None, by: User
) -> None:
    """Change the default for new repositories, which an empty text unsets, or the ceiling."""
    lock_organization(organization)
    require_manager(by, organization, "change the organization’s network settings")
    if ceiling is not None:
        _store_ceiling(organization, clean_network(ceiling), by)
    if default is not None:
        _store_default(organization, clean_network(default) if default.strip() else None, by)


def _store_ceiling(organization: Organization, ceiling: Network, by: User) -> None:
    if (old := organization.network_ceiling) == ceiling:
        return
    require_enforceable(ceiling)
    organization.network_ceiling = ceiling
    organization.save(update_fields=["network_ceiling"])
    append_audit_entry(
        organization.pk, "network.ceiling_changed", organization, by=by, old=old, new=ceiling
    )
    if Network.OPEN in (old, ceiling):
        opened = organization.repositories.filter(network=Network.OPEN)
        pool.discard(PreparedSandbox.objects.filter(repository__in=opened))
    _announce(organization.pk)


def _store_default(organization: Organization, default: Network | None, by: User) -> None:
    if (old := organization.default_network) == (new := default or ""):
        return
    if default:
        require_available(organization, default)
    organization.default_network = new
    organization.save(update_fields=["default_network"])
    values = {"old": old or "none", "new": new or "none"}
    append_audit_entry(organization.pk, "network.default_changed", organization, by=by, **values)


def _store_network(repository: Repository, network: Network, by: User) -> None:
    require_within(network, repository.organization.network_ceiling)
    if (old := repository.network) == network:
        return
    was_open = repository.effective_network == Network.OPEN
    repository.network = network
    repository.save(update_fields=["network"])
    append_audit_entry(
        repository.organization_id, "network.changed", repository, by=by, old=old, new=network
    )
    # Whether a sandbox has a network of its own is settled when it starts.
    if was_open != (network == Network.OPEN):
        pool.discard(PreparedSandbox.objects.filter(repository=repository))
    _announce(repository.organization_id)


@transaction.atomic
def _extend(
    repository: Repository, hosts: list[str], private: list[str], by: User, **details: str
) -> None:
    _lock(repository, by)
    extended = [*repository.allowed_hosts, *_new_among(hosts, repository)]
    require_room(len(extended))
    _store_hosts(repository, extended, private, by, **details)


def _store_hosts(
    repository: Repository, hosts: list[str], private: list[str], by: User, **details: str
) -> None:
    """Replace the list. Entries that stay in it keep their leave to have a private address."""
    changes = {
        "added": _new_among(hosts, repository),
        "removed": [each for each in repository.allowed_hosts if each not in hosts],
        "private": [each for each in private if each not in repository.private_hosts],
    }
    if not any(changes.values()):
        return
    may_be_private = {*repository.private_hosts, *private}
    repository.allowed_hosts = hosts
    repository.private_hosts = [each for each in hosts if each in may_be_private]
    repository.save(update_fields=["allowed_hosts", "private_hosts"])
    append_audit_entry(
        repository.organization_id, "network.hosts_changed", repository, by=by, **changes, **details
    )
    _announce(repository.organization_id)


def _new_among(hosts: list[str], repository: Repository) -> list[str]:
    return [each for each in hosts if each not in repository.allowed_hosts]


def _require_permission(repository: Repository, by: User) -> None:
    require_manager(by, repository.organization, "change a repository’s environment")
    require_execution(by)


def _lock(repository: Repository, by: User) -> None:
    # The organization too, so that its ceiling stays as it is until the commit.
    lock_organization(organization := repository.organization)
    try:
        repository.refresh_from_db(from_queryset=Repository.objects.select_for_update(no_key=True))
    except Repository.DoesNotExist:
        raise Conflict(f"{repository} has been removed.") from None
    repository.organization = organization
    _require_permission(repository, by)


def _announce(organization_id: int) -> None:
    events.emit("network.changed", organization_id)
    topics.publish_to_organization(organization_id, "networks")
