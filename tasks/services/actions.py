"""Changes a repository's services, and restarts one in a task."""

from collections.abc import Mapping, Sequence

from django.db import transaction

from auditlog.actions import append_audit_entry
from foundry.core import topics
from foundry.core.errors import Conflict
from organizations.access import require_manager
from organizations.models import Repository
from sandboxes.shell import SandboxError
from tasks.core.access import require_execution
from tasks.core.recipes import environment_of
from tasks.core.state import audit, require_open
from tasks.models import Task
from tasks.services.definitions import clean_services
from tasks.services.running import connect, services_of, why_withheld
from tasks.services.selectors import access_service
from tasks.workspace.services import request_services_of
from tasks.workspace.sleep import keep_awake
from tasks.workspace.wake import can_be_woken, request_wake
from users.models import User


@transaction.atomic
def configure_services(
    repository: Repository, services: Sequence[Mapping[str, object]], *, by: User
) -> None:
    """Replace the list. In awake tasks, the services that have changed are restarted."""
    _locked_services(repository, by=by)
    wanted = [each.dump() for each in clean_services(services)]
    environment = environment_of(repository)
    if environment.services == wanted:
        return
    environment.services = wanted
    environment.save()
    organization_id = repository.organization_id
    append_audit_entry(
        organization_id, "environment.changed", repository, by=by, parts=["services"]
    )
    topics.publish_to_organization(organization_id, "environments")
    request_services_of(repository, even_if_none=True)


@transaction.atomic
def save_service(
    repository: Repository, entered: Mapping[str, object], *, replaces: str = "", by: User
) -> None:
    """Put a service in the place of the one that `replaces` names, or else at the end."""
    services = _locked_services(repository, by=by)
    # No service has an empty name, so that adds one.
    configure_services(repository, list((services | {replaces: entered}).values()), by=by)


@transaction.atomic
def remove_service(repository: Repository, name: str, *, by: User) -> None:
    services = _locked_services(repository, by=by)
    services.pop(name, None)
    configure_services(repository, list(services.values()), by=by)


@transaction.atomic
def move_service(repository: Repository, name: str, *, before: str, by: User) -> None:
    services = _locked_services(repository, by=by)
    names = [each for each in services if each != name]
    if name not in services or before not in names:
        raise Conflict("The services have changed meanwhile.")
    names.insert(names.index(before), name)
    configure_services(repository, [services[each] for each in names], by=by)


def restart_service(task: Task, name: str, *, by: User) -> None:
    """A sleeping task is woken instead, which starts all its services."""
    require_execution(by)
    access_service(task, name)
    require_open(task)
    if reason := why_withheld(task):
        raise Conflict(reason)
    try:
        if running := connect(task):
            running.supervisor.restart(name)
    except SandboxError as error:
        raise Conflict(str(error)) from error
    if running:
        keep_awake(task)
    elif can_be_woken(task):
        request_wake(task)
    else:
        raise Conflict("This task has no files yet, because its sandbox has not started.")
    audit(task, "service.restarted", by=by, name=name)


def _locked_services(repository: Repository, *, by: User) -> dict[str, Mapping[str, object]]:
    require_manager(by, repository.organization, "change a repository’s services")
    require_execution(by)
    Repository.objects.select_for_update(no_key=True).values_list("pk").get(pk=repository.pk)
    return {each.name: each.dump() for each in services_of(repository)}
