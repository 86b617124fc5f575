"""Opens and ends each person's own shell in a task's sandbox."""

from django.db import transaction

from foundry.core.jobs import enqueue
from foundry.core.models import Job
from organizations.access import readable_tasks
from sandboxes.models import Sandbox
from sandboxes.shell_variables import for_terminal
from sandboxes.terminal import close_terminal, open_terminal
from tasks.core.access import may_execute, require_execution
from tasks.core.recipes import recipe_for
from tasks.core.state import audit
from tasks.git import Author
from tasks.models import Task
from users.models import OpenShell, User

XTERM_KEY = "tool:xterm"


def open_shell(task: Task, sandbox: Sandbox, *, by: User) -> str:
    """Return the id of the person's terminal, starting it if needed. This waits on the sandbox."""
    require_execution(by)
    shell, _ = OpenShell.objects.get_or_create(
        user=by, task_id=task.pk, defaults={"organization_id": task.organization_id}
    )
    given, identity = recipe_for(task).surroundings, _identity_of(by)
    exports = {name: value for name, value in given.exports.items() if name not in identity}
    variables = given.environment | for_terminal(exports) | identity
    terminal_id = open_terminal(sandbox, shell.terminal_id, variables)
    if terminal_id == shell.terminal_id:
        return terminal_id
    with transaction.atomic():
        unchanged = OpenShell.objects.filter(pk=shell.pk, terminal_id=shell.terminal_id)
        if unchanged.update(terminal_id=terminal_id):
            audit(task, "terminal.opened", by=by)
            return terminal_id
    # Another tab of the same person started a terminal meanwhile.
    close_terminal(sandbox, terminal_id)
    return open_shell(task, sandbox, by=by)


def _identity_of(person: User) -> dict[str, str]:
    """Return variables that make the person the author of commits in their shell.

    They override git's configuration, which all shells share and which names the task's owner.
    """
    # Reload the person, who may have changed their name or address since the socket opened.
    person = User.objects.get(pk=person.pk)
    name, email = Author(person.display_name, person.commit_address).identity()
    return {
        "GIT_AUTHOR_NAME": name,
        "GIT_AUTHOR_EMAIL": email,
        "GIT_COMMITTER_NAME": name,
        "GIT_COMMITTER_EMAIL": email,
    }


@transaction.atomic
def end_shells_of_former_members() -> int:
    """End the shells of people who have lost access, and return how many there were.

    Each shell gets its own job, so a sandbox that does not answer delays no other.
    """
    shells = [shell for shell in OpenShell.objects.select_related("user") if not _is_allowed(shell)]
    for shell in shells:
        task_id = str(shell.task_id)
        key = f"shell:{shell.pk}"
        enqueue("tasks.end_shell", key=key, task_id=task_id, terminal_id=shell.terminal_id)
        shell.delete()
    return len(shells)


def _is_allowed(shell: OpenShell) -> bool:
    person = shell.user
    may_read = person.is_active and readable_tasks(person).filter(pk=shell.task_id).exists()
    return may_read and may_execute(person)


@transaction.atomic
def request_xterm() -> Job:
    """Return the job that installs xterm.js, and enqueue it unless it is already pending."""
    pending = Job.objects.filter(key=XTERM_KEY, finished_at=None).first()
    return pending or enqueue("tasks.install_xterm", key=XTERM_KEY)
