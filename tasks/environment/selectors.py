"""Reads a repository's variables and setup cache, and the state of a task's setup."""

from typing import Any

from django.shortcuts import get_object_or_404

from foundry.core.errors import USER_ERRORS
from foundry.core.secrets import unseal
from foundry.core.text import storable
from organizations.models import Repository
from sandboxes.masking import parts_of
from tasks.core.recipes import environment_of, is_trusted, setup_of
from tasks.models import Setup, SetupCache, Task, Variable
from tasks.workspace import cache


def access_variable(repository: Repository, name: str) -> Variable:
    return get_object_or_404(repository.variables, name=storable(name))


def access_setup(task: Task) -> Setup:
    return get_object_or_404(Setup, link__task=task, link__active=True)


def variables_of(repository: Repository) -> list[dict[str, Any]]:
    """Return the variables for display to any reader of the repository. Secrets have no value."""
    return [_shown(variable) for variable in repository.variables.all()]


def cache_of(repository: Repository) -> SetupCache | None:
    return cache.fresh_caches().filter(repository=repository).first()


def _shown(variable: Variable) -> dict[str, Any]:
    try:
        value, warning = unseal(variable.sealed_value), ""
    except USER_ERRORS:
        value, warning = "", "The server’s secret key has changed. Enter it again."
    if variable.secret and value and not parts_of(value):
        warning = "Too short to be masked in output."
    shown = None if variable.secret else value
    return {"name": variable.name, "secret": variable.secret, "value": shown, "warning": warning}


def setup_is_due(task: Task) -> bool:
    setup = setup_of(task)
    return bool(setup and setup.is_due)


def goes_without(task: Task) -> bool:
    """Whether a cloned fork lacks a setup script or secrets because it is not trusted."""
    repository = task.repository
    if setup_of(task) is None or is_trusted(task):
        return False
    has_script = bool(environment_of(repository).setup_script)
    return has_script or repository.variables.filter(secret=True).exists()
