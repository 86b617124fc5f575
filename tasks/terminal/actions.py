"""Each person's own shell in a task's sandbox."""

from django.db import transaction

from foundry.core.jobs import enqueue
from foundry.core.models import Job
from organizations.access import readable_tasks
from sandboxes.models import Sandbox
from sandboxes.terminal import close_terminal, open_terminal
from tasks.core.access import may_execute, require_execution
from tasks.core.recipes import recipe_for
from tasks.core.state import audit
from tasks.git import Author
from tasks.models import Task
from users.models import OpenShell, User

XTERM_KEY = "tool:xterm"


def open_shell(task: Task, sandbox: Sandbox, *, by: User) -> str:
    """The id of the person's terminal, which is started unless it runs. It waits on the sandbox."""
    require_execution(by)
    shell, _ = OpenShell.objects.get_or_create(
        user=by, task_id=task.pk, defaults={"organization_id": task.organization_id}
    )
    variables = {**recipe_for(task).surroundings.environment, **_identity_of(by)}
    terminal_id = open_terminal(sandbox, shell.terminal_id, variables)
    if terminal_id == shell.terminal_id:
        return terminal_id
    with transaction.atomic():
        unchanged = OpenShell.objects.filter(pk=shell.pk, terminal_id=shell.terminal_id)
        if unchanged.update(terminal_id=terminal_id):
            audit(task, "terminal.opened", by=by)
            return terminal_id
    # Another tab of theirs started one meanwhile.
    close_terminal(sandbox, terminal_id)
    return open_shell(task, sandbox, by=by)


def _identity_of(person: User) -> dict[str, str]:
    """Git's configuration names the task's owner, and all shells share it. These win over that."""
    # The socket that asks may have been open since before they changed their name or address.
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
    """Each in a job of its own, so that a sandbox that does not answer holds up no other."""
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
    """The job that installs xterm.js. People who ask at the same time share one."""
    pending = Job.objects.filter(key=XTERM_KEY, finished_at=None).first()
    return pending or enqueue("tasks.install_xterm", key=XTERM_KEY)
