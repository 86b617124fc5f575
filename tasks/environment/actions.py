"""Changes a repository's environment, and skips or allows the setup of one task."""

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
from tasks.models import Environment, Setup, Task, Variable
from tasks.workspace.fork_trust import is_half_synced
from tasks.workspace.prewarm import discard_prewarmed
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
    keep_exports: bool | None = None,
    by: User,
) -> Environment:
    """Change the given settings. An argument of None leaves its setting as it is."""
    _lock(repository, by=by)
    environment = environment_of(repository)
    wanted: dict[str, str | bool] = {} if keep_exports is None else {"keep_exports": keep_exports}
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
        parts = [name.replace("keep_", "kept ").replace("_", " ") for name in changed]
        _audit(repository, "environment.changed", by=by, parts=parts, image=wanted.get("image"))
    if {"setup_script", "image", "keep_exports"}.intersection(changed):
        discard_prewarmed(repository)
    return environment


@transaction.atomic
def set_variables(
    repository: Repository, values: Mapping[str, str], *, secret: bool, by: User
) -> None:
    """Add the variables, replacing any of the same name."""
    _lock(repository, by=by)
    if not values:
        raise ValidationError("There is no variable in that. Write each as NAME=value.")
    others = repository.variables.exclude(name__in=list(values)[:1000])
    check_variables({**{row.name: _value_of(row) for row in others}, **values})
    for name, value in values.items():
        fields = {"sealed_value": seal(value), "secret": secret}
        repository.variables.update_or_create(name=name, defaults=fields)
    _audit(repository, "variables.set", by=by, names=sorted(values), secret=secret)
    discard_prewarmed(repository)


@transaction.atomic
def remove_variable(variable: Variable, *, by: User) -> None:
    _lock(repository := variable.repository, by=by)
    if Variable.objects.filter(pk=variable.pk).delete()[0]:
        _audit(repository, "variables.removed", by=by, names=[variable.name])
        discard_prewarmed(repository)


@transaction.atomic
def clear_cache(repository: Repository, *, by: User) -> None:
    """Discard the setup cache and prewarmed sandboxes. Any member may, as it only costs time."""
    _audit(repository, "environment.cache_cleared", by=by)
    discard_prewarmed(repository)


@transaction.atomic
def skip_setup(task: Task, *, by: User) -> None:
    """Let the task's turns run in a sandbox whose setup script failed or was stopped."""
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
    """Give a fork's current files the setup script and the secrets, from the next message on.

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


def _audit(repository: Repository, action: str, *, by: User, **details: object) -> None:
    append_audit_entry(repository.organization_id, action, repository, by=by, **details)


def _value_of(variable: Variable) -> str:
    try:
        return unseal(variable.sealed_value)
    except USER_ERRORS:
        return ""  # A value sealed with another secret key must still be replaceable.


def _clean_text(text: str, subject: str, longest: int) -> str:
    text = re.sub(r"\r\n?", "\n", storable(text)).lstrip("\ufeff").strip()
    if len(text) > longest:
        raise ValidationError(f"{subject} at most {longest:,} characters; that is {len(text):,}.")
    return text


def _clean_image(name: str, *, by: User) -> str:
    # The container engine pulls the image from any host that the name gives, with the server's own
    # credentials.
    require_server_administrator(by, "choose a sandbox image")
    if (name := name.strip()) and not has_images():
        raise ValidationError("This server’s sandboxes are not made from images.")
    if name and not IMAGE.fullmatch(name):
        raise ValidationError("That is not the name of an image, such as example.com/team/app:1.")
    return name
