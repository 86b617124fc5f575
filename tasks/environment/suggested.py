"""Offers what a repository's files suggest, and accepts or dismisses it."""

from dataclasses import dataclass
from hashlib import sha256

from django.db import transaction
from django.utils.text import get_text_list

from auditlog.actions import append_audit_entry
from foundry.core import topics
from foundry.core.errors import Conflict
from organizations.access import require_manager
from organizations.models import Repository
from tasks.checks.actions import configure_check
from tasks.core.access import may_configure, require_execution
from tasks.core.recipes import environment_of
from tasks.core.state import lock_open_task, publish_topic
from tasks.detection.reading import catch_up, notice_earlier_clone
from tasks.environment.actions import configure_environment, set_variables
from tasks.environment.mending import set_up_again
from tasks.models import Operation, Setup, SetupSuggestion, Task, Turn
from tasks.services.actions import configure_services
from tasks.shapes.environment import Service
from tasks.shapes.suggestions import Suggested
from users.models import User


@dataclass(frozen=True)
class Offer:
    """A suggestion, less the services, variables and check that the repository has already."""

    repository: Repository
    suggested: Suggested
    current_script: str
    commit: str
    dismissed: bool

    @property
    def id(self) -> str:
        """Changes with whatever accepting would do, so that only what was shown is accepted."""
        effect = self.suggested.model_dump_json(exclude={"sources", "notes", "image", "ports"})
        return sha256(f"{effect}{self.current_script}".encode()).hexdigest()[:32]

    @property
    def has_new_script(self) -> bool:
        return self.suggested.setup_script not in ("", self.current_script)

    @property
    def variables(self) -> list[tuple[str, str]]:
        return list(self.suggested.variables.items())

    @property
    def summary(self) -> str:
        each, services = self.suggested, len(self.suggested.services)
        parts = {
            "a script": self.has_new_script,
            "a service" if services == 1 else f"{services} services": services,
            "variables": each.variables,
            "a check": each.check_command,
        }
        return str(get_text_list([words for words, has in parts.items() if has], "and"))

    @property
    def changes_something(self) -> bool:
        each = self.suggested
        return bool(self.has_new_script or each.services or each.variables or each.check_command)


def current_offer(repository: Repository) -> Offer | None:
    """Return None until a sandbox has cloned the default branch. This may call that sandbox."""
    notice_earlier_clone(repository)
    catch_up(repository.pk)
    return _stored_offer(repository)


def open_offer(repository: Repository, user: User) -> Offer | None:
    """The offer to show with a task: not dismissed, for a repository that has no script."""
    rows = SetupSuggestion.objects.filter(repository=repository, dismissed=False)
    row = rows.exclude(repository__environment__setup_script__gt="").first()
    if not (row and _has_substance(Suggested.load(row.suggested))):
        return None
    if not may_configure(user, repository):
        return None
    offer = _offer(repository, row)
    return offer if offer.changes_something else None


@transaction.atomic
def accept_suggestion(
    repository: Repository, offer_id: str, *, task: Task | None = None, by: User
) -> Turn | Operation | None:
    """Save the suggestion, and set up `task` with it. A second click changes nothing."""
    # The task first, as in every transaction that locks both.
    task = task and lock_open_task(task.pk)
    _lock(repository, by=by)
    if (offer := _stored_offer(repository)) is None:
        raise Conflict(
            "There is no suggestion yet. It comes once a task has cloned the repository."
        )
    if not offer.changes_something:
        if _has_substance(offer.suggested):
            return None
        raise Conflict("The repository’s files suggest nothing to add.")
    if offer_id.strip() != offer.id:
        raise Conflict("The suggestion or the settings have changed meanwhile. Look it over again.")
    suggested = offer.suggested
    if script := suggested.setup_script:
        keep = suggested.keep_exports
        configure_environment(repository, setup_script=script, keep_exports=keep, by=by)
    if suggested.variables:
        set_variables(repository, suggested.variables, secret=False, by=by)
    if suggested.check_command:
        configure_check(repository, command=suggested.check_command, by=by)
    if script and not offer.current_script:
        # These have had no setup at all, and would lack what the services and the check need.
        links = {"link__task__repository": repository, "link__task__fork_ref": ""}
        done = Setup.objects.filter(link__active=True, status=Setup.Status.DONE, **links)
        for other in Task.objects.filter(sandboxes__setup__in=done):
            publish_topic(other, other.key)
        done.update(status=Setup.Status.PENDING)
    work = set_up_again(task, by=by) if task and script and not task.fork_ref else None
    if suggested.services:
        added = [each.dump() for each in suggested.services]
        configure_services(repository, [*environment_of(repository).services, *added], by=by)
    _announce(repository, "suggestion.accepted", by=by, commit=offer.commit)
    return work


@transaction.atomic
def dismiss_suggestion(repository: Repository, *, by: User) -> None:
    """Stop showing it with tasks, to everyone. The environment's page keeps it."""
    _lock(repository, by=by)
    if SetupSuggestion.objects.filter(repository=repository, dismissed=False).update(
        dismissed=True
    ):
        _announce(repository, "suggestion.dismissed", by=by)


def _stored_offer(repository: Repository) -> Offer | None:
    row = SetupSuggestion.objects.filter(repository=repository).exclude(read_at=None).first()
    return _offer(repository, row) if row else None


def _offer(repository: Repository, row: SetupSuggestion) -> Offer:
    whole = Suggested.load(row.suggested)
    environment, notes = environment_of(repository), list(whole.notes)
    has = set(repository.variables.values_list("name", flat=True))
    if (
        "DATABASE_URL" in has & set(whole.variables)
        and whole.setup_script != environment.setup_script
    ):
        notes.append(
            "DATABASE_URL is set already and stays, so services and tests use that database. "
            f"The suggested one is {whole.variables['DATABASE_URL']}."
        )
    running = Service.load_all(environment.services)
    names, ports = {each.name.lower() for each in running}, {each.port for each in running} - {None}
    left = whole.replace(
        services=[x for x in whole.services if x.name not in names and x.port not in ports],
        variables={name: value for name, value in whole.variables.items() if name not in has},
        check_command="" if environment.check_command else whole.check_command,
        notes=notes,
    )
    return Offer(repository, left, environment.setup_script, row.commit, row.dismissed)


def _has_substance(suggested: Suggested) -> bool:
    return bool(suggested.setup_script or suggested.services or suggested.variables)


def _lock(repository: Repository, *, by: User) -> None:
    require_manager(by, repository.organization, "change a repository’s environment")
    require_execution(by)
    Repository.objects.select_for_update(no_key=True).values_list("pk").get(pk=repository.pk)


def _announce(repository: Repository, action: str, *, by: User, **details: object) -> None:
    append_audit_entry(repository.organization_id, action, repository, by=by, **details)
    topics.publish_to_organization(repository.organization_id, "environments")
