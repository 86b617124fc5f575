from typing import Any

from django import template

from organizations.access import can_write
from organizations.models import TaskSummary
from tasks.models import Task
from users.models import User

register = template.Library()


@register.simple_tag
def pull_standing(task: Task, user: User) -> dict[str, Any]:
    """What the header needs to know of a task in a GitHub repository."""
    return {
        "summary": TaskSummary.objects.get(pk=task.pk),
        "may_push": not task.fork_ref and can_write(user, task.repository),
    }
