from typing import Any

from django.shortcuts import get_object_or_404

from foundry.core.errors import USER_ERRORS
from foundry.core.secrets import unseal
from foundry.core.text import storable
from organizations.models import Repository
from sandboxes.masking import parts_of
from tasks.models import Setup, SetupCache, Task, Variable
from tasks.workspace import cache


def access_variable(repository: Repository, name: str) -> Variable:
    return get_object_or_404(repository.variables, name=storable(name))


def access_setup(task: Task) -> Setup:
    return get_object_or_404(Setup, link__task=task, link__active=True)


def variables_of(repository: Repository) -> list[dict[str, Any]]:
    """As anyone who can read the repository may see them: without the values of secrets."""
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
