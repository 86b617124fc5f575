"""Changes to a repository's environment, and to the setup of one task."""

import re
from collections.abc import Mapping

from django.core.exceptions import ValidationError
from django.db import transaction

from auditlog.actions import append_audit_entry
from foundry.core.errors import USER_ERRORS, Conflict
from foundry.core.secrets import seal, unseal
from foundry.core.text import one_line, storable
from organizations.access import require_manager, require_server_administrator
from organizations.models import Repository
from sandboxes.actions import has_images
from tasks.core.access import require_execution
from tasks.core.agents import clean_agent
from tasks.core.recipes import environment_of, is_trusted, setup_of
from tasks.core.state import audit, lock_open_task, save_task
from tasks.environment.variables import check_variables
from tasks.models import Environment, PreparedSandbox, Setup, Task, Variable
from tasks.workspace import cache, pool
from tasks.workspace.fork_trust import is_half_synced
from users.models import User

LONGEST_SCRIPT = 50_000
LONGEST_INSTRUCTIONS = 20_000
IMAGE = re.compile(r"[A-Za-z0-9][\w.:/@-]{0,299}", re.ASCII)


@transaction.atomic
def configure_environment(
    repository: Repository,
    *,
    setup_script: str | None = None,
    instructions: str | None = None,
    default_agent: str | None = None,
    image: str | None = None,
    by: User,
) -> Environment:
    """What is left out stays as it is."""
    _lock(repository, by=by)
    environment, wanted = environment_of(repository), {}
    if setup_script is not None:
        wanted["setup_script"] = _clean_text(setup_script, "A setup script has", LONGEST_SCRIPT)
    if instructions is not None:
        wanted["instructions"] = _clean_text(
            instructions, "Instructions have", LONGEST_INSTRUCTIONS
        )
    if default_agent is not None:
        wanted["default_agent"] = clean_agent(default_agent)
    if image is not None and image.strip() != environment.image:
        wanted["image"] = _clean_image(image, by=by)
    changed = [name for name, value in wanted.items() if getattr(environment, name) != value]
    for name in changed:
        setattr(environment, name, wanted[name])
    if changed:
        environment.save()
        parts = [name.replace("_", " ") for name in changed]
        _audit(repository, "environment.changed", by=by, parts=parts, image=wanted.get("image"))
    if {"setup_script", "image"}.intersection(changed):
        _start_afresh(repository)
    return environment


@transaction.atomic
def set_variables(
    repository: Repository, values: Mapping[str, str], *, secret: bool, by: User
) -> None:
    """Add these, or replace those of the same names."""
    _lock(repository, by=by)
    if not values:
        raise ValidationError("There is no variable in that. Write each as NAME=value.")
    others = repository.variables.exclude(name__in=list(values)[:1000])
    check_variables({**{row.name: _value_of(row) for row in others}, **values})
    for name, value in values.items():
        fields = {"sealed_value": seal(value), "secret": secret}
        repository.variables.update_or_create(name=name, defaults=fields)
    _audit(repository, "variables.set", by=by, names=sorted(values), secret=secret)
    _start_afresh(repository)


@transaction.atomic
def remove_variable(variable: Variable, *, by: User) -> None:
    _lock(repository := variable.repository, by=by)
    if Variable.objects.filter(pk=variable.pk).delete()[0]:
        _audit(repository, "variables.removed", by=by, names=[variable.name])
        _start_afresh(repository)


@transaction.atomic
def clear_cache(repository: Repository, *, by: User) -> None:
    """Any member may, since it costs only time."""
    _audit(repository, "environment.cache_cleared", by=by)
    _start_afresh(repository)


@transaction.atomic
def skip_setup(task: Task, *, by: User) -> None:
    """Let the task's turns go on in a sandbox where the script failed, or was stopped."""
    require_execution(by)
    task = lock_open_task(task.pk)
    setup = setup_of(task)
    if setup and setup.status == Setup.Status.SKIPPED:
        return
    if not (setup and setup.is_due):
        raise Conflict("This task has no setup to skip.")
    setup.status = Setup.Status.SKIPPED
    setup.save(update_fields=["status"])
    audit(task, "setup.skipped", by=by)
    save_task(task)


@transaction.atomic
def trust_fork(task: Task, *, commit: str = "", by: User) -> None:
    """From the next message on, a fork's present files get the setup script and the secrets.

    `commit` is the fork's head as the person saw it.
    """
    require_execution(by)
    task = lock_open_task(task.pk)
    if is_trusted(task):
        return
    if not ((setup := setup_of(task)) and task.known_commits):
        raise Conflict("The fork has not been cloned yet. Send a message first, and look it over.")
    if task.claims.filter(held=True, operation__isnull=False).exists():
        raise Conflict("The task’s files may be changing just now. Wait, and look them over again.")
    if is_half_synced(setup):
        raise Conflict(
            "The last sync did not finish, so these files may be of any commit of the fork. "
            "Sync again or rebuild the sandbox, and look them over."
        )
    if (commit := one_line(commit).lower()) and commit != task.known_commits[-1]:
        raise Conflict("The fork has newer commits than those you saw. Look them over first.")
    setup.status, setup.trusted_commit = Setup.Status.PENDING, task.known_commits[-1]
    setup.save(update_fields=["status", "trusted_commit"])
    audit(task, "fork.trusted", by=by, commit=setup.trusted_commit)
    save_task(task)


def _lock(repository: Repository, *, by: User) -> None:
    require_manager(by, repository.organization, "change a repository’s environment")
    require_execution(by)
    repository.refresh_from_db(from_queryset=Repository.objects.select_for_update(no_key=True))


def _start_afresh(repository: Repository) -> None:
    pool.discard(PreparedSandbox.objects.filter(repository=repository))
    cache.forget(repository)


def _audit(repository: Repository, action: str, *, by: User, **details: object) -> None:
    append_audit_entry(repository.organization_id, action, repository, by=by, **details)


def _value_of(variable: Variable) -> str:
    try:
        return unseal(variable.sealed_value)
    except USER_ERRORS:
        return ""  # It was sealed under another secret key, which must not stop its replacement.


def _clean_text(text: str, subject: str, longest: int) -> str:
    text = re.sub(r"\r\n?", "\n", storable(text)).lstrip("\ufeff").strip()
    if len(text) > longest:
        raise ValidationError(f"{subject} at most {longest:,} characters; that is {len(text):,}.")
    return text


def _clean_image(name: str, *, by: User) -> str:
    # The engine fetches it from whatever host it names, with the server's own logins.
    require_server_administrator(by, "choose a sandbox image")
    if (name := name.strip()) and not has_images():
        raise ValidationError("This server’s sandboxes are not made from images.")
    if name and not IMAGE.fullmatch(name):
        raise ValidationError("That is not the name of an image, such as example.com/team/app:1.")
    return name
