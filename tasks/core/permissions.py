"""Decides whether queued work may still be done in the name of the person who requested it."""

from organizations.access import can_read, can_write, role_of
from tasks.core.access import may_execute
from tasks.models import Claim, Task
from users.models import User


def reason_to_withdraw(task: Task, claim: Claim) -> str:
    """Why the claim's author may no longer have this work done, or "" if they may."""
    if claim.operation and claim.operation.is_automatic:
        return ""
    author, repository = claim.author, task.repository
    name = author.display_name
    if not (claim.through_inspector and author.is_admin and author.is_active):
        if reason := reason_for_no_access(task, author):
            return reason
        writes = claim.operation and claim.operation.definition.writes_to_remote
        if writes and not can_write(author, repository):
            return f"{name} no longer has write access to {repository} on GitHub."
    if not may_execute(author):
        return "Agents are not isolated on this server, so only server administrators can run them."
    return ""


def reason_for_no_access(task: Task, user: User) -> str:
    """Why the user may no longer see the task, or "" if they may."""
    if can_read(user, task.repository_id):
        return ""
    if role_of(user, task.organization) is None:
        return f"{user.display_name} is no longer a member of {task.organization}."
    if not user.is_active:
        return f"The account of {user.display_name} is closed."
    return f"{user.display_name} no longer has access to {task.repository} on GitHub."
