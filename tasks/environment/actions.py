"""Changes a repository's environment, and skips or allows the setup of one task."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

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
from tasks.core.secrecy import holds_any
from tasks.core.state import audit, lock_open_task, save_task
from tasks.environment.choosing_secrets import Secrecy, choose_secrets
from tasks.environment.references import Value
from tasks.environment.variables import check_variables, parse_dotenv
from tasks.git.errors import listed
from tasks.models import Environment, Setup, Task, Variable
from tasks.workspace.fork_trust import is_half_synced
from tasks.workspace.prewarm import discard_prewarmed
from tasks.workspace.services import request_services, request_services_of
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
    repository: Repository,
    values: Mapping[str, str],
    *,
    dotenv: str = "",
    secret: Secrecy,
    by: User,
) -> list[str]:
    """Add the values and those of a `.env` file, replacing any of the same name.

    Return notes on how the file was read.
    """
    _lock(repository, by=by)
    rows = list(repository.variables.all())
    stored, hidden = _readable(rows), {row.name for row in rows if row.secret}
    parsed = parse_dotenv(dotenv, {**stored, **values})
    if not (given := parsed.values | {name: Value(text) for name, text in values.items()}):
        raise ValidationError("There is no variable in that. Write each as NAME=value.")
    texts = {name: value.text for name, value in given.items()}
    check_variables({row.name: "" for row in rows} | stored | texts)
    secrets = choose_secrets(given, secret, stored, hidden, from_file=given.keys() - values.keys())
    for name, text in texts.items():
        fields = {"sealed_value": seal(text), "secret": name in secrets}
        repository.variables.update_or_create(name=name, defaults=fields)
    plain = sorted(texts.keys() - secrets)
    mixed = {"plain": plain} if plain and secrets else {}
    _audit(repository, "variables.set", by=by, names=sorted(texts), secret=bool(secrets), **mixed)
    discard_prewarmed(repository)
    request_services_of(repository)
    if secret is False and secrets:
        return [*parsed.notes, f"{listed(sorted(secrets))}: Made secret, for taking in a secret."]
    return parsed.notes


@transaction.atomic
def mark_variable(variable: Variable, *, secret: bool, by: User) -> None:
    """Make a variable a secret, with those that hold its value, or show it to every reader."""
    _lock(repository := variable.repository, by=by)
    rows = list(repository.variables.all())
    current = next((row for row in rows if row.pk == variable.pk), None)
    if current is None or current.secret == secret:
        return
    value, stored = unseal(current.sealed_value), _readable(rows)
    if secret:
        holders = [row.name for row in rows if holds_any(stored.get(row.name, ""), [value])]
        changed = repository.variables.filter(name__in=[current.name, *holders], secret=False)
    else:
        others = {row.name: stored.get(row.name, "") for row in rows if row.secret}
        if held := [n for n, text in others.items() if text != value and holds_any(value, [text])]:
            raise Conflict(f"{current.name} holds the secret {listed(held)}, so it stays a secret.")
        changed = repository.variables.filter(pk=current.pk)
    action = "variables.hidden" if secret else "variables.revealed"
    _audit(repository, action, by=by, names=[row.name for row in changed])
    changed.update(secret=secret)
    discard_prewarmed(repository)


@transaction.atomic
def remove_variable(variable: Variable, *, by: User) -> None:
    _lock(repository := variable.repository, by=by)
    if Variable.objects.filter(pk=variable.pk).delete()[0]:
        _audit(repository, "variables.removed", by=by, names=[variable.name])
        discard_prewarmed(repository)
        request_services_of(repository)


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
    request_services(task)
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


def _readable(variables: Iterable[Variable]) -> dict[str, str]:
    values = {}
    for variable in variables:
        # A value sealed with another secret key must still be replaceable.
        with suppress(*USER_ERRORS):
            values[variable.name] = unseal(variable.sealed_value)
    return values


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
