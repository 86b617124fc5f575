from django import template

from tasks.core.recipes import environment_of, is_trusted, setup_of
from tasks.models import Task

register = template.Library()


@register.filter
def setup_is_due(task: Task) -> bool:
    setup = setup_of(task)
    return bool(setup and setup.is_due)


@register.filter
def goes_without(task: Task) -> bool:
    """Whether a cloned fork goes without a setup script or secrets that other tasks get."""
    repository = task.repository
    if setup_of(task) is None or is_trusted(task):
        return False
    has_script = bool(environment_of(repository).setup_script)
    return has_script or repository.variables.filter(secret=True).exists()
