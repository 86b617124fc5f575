"""Gives a new task a prewarmed sandbox whose clone is confirmed, with no call to the remote.

Any other case is left to `provision`. So is a failure half-way, because `provision` replaces a
sandbox that is not recorded as cloned.
"""

from django.db import transaction

from githubdata.pulls.storing import is_from_pull
from sandboxes.daemon import shell_of
from sandboxes.models import Sandbox
from sandboxes.providers import provider_named
from sandboxes.shell import SandboxError
from tasks.core.recipes import recipe_of
from tasks.core.state import audit, lock_task
from tasks.git.prepared_clone import rename_branch
from tasks.models import PreparedSandbox, Setup, TaskSandbox, Turn
from tasks.scheduling.turn_status import AGENT_STEP, report_start
from tasks.shapes.events import Step
from tasks.workspace import first_checkpoint, pool
from tasks.workspace.confirming import confirmed_base
from tasks.workspace.early_agent import notify_agent_of_branch, save_agent_state
from tasks.workspace.provision import SANDBOX_STEP
from tasks.workspace.sandbox import SANDBOX_ERRORS, author_of, cloned_sandbox
from tasks.workspace.sandbox_records import record_clone


def adopt_prepared(turn: Turn) -> bool:
    """Return whether the turn's task has taken its author's prewarmed sandbox, and is ready.

    That sandbox holds a slot already, so the turn needs none. `turn.tree_before` is set if the
    checkpoint that was taken ahead still holds.
    """
    task = turn.session.task
    if not ((prepared := _candidate(turn)) and (base := confirmed_base(prepared))):
        return False
    if task.base not in ("", base) or not (link := _take(turn, prepared)):
        return False
    shell = shell_of(link.sandbox)
    # The watch would take the rename for a change, so it is asked first.
    tree = first_checkpoint.recall(shell, prepared.agent_state, author_of(task))
    try:
        rename_branch(shell, task.branch)
    except SANDBOX_ERRORS:
        return False
    _record(turn, link, prepared, base)
    turn.tree_before = tree
    return True


def _candidate(turn: Turn) -> PreparedSandbox | None:
    session, task = turn.session, turn.session.task
    if session.agent_state or task.fork_ref or task.repository.is_demo:
        return None
    rows = PreparedSandbox.objects.select_related("sandbox").filter(
        user=turn.author_id,
        repository=task.repository_id,
        agent=session.agent,
        sandbox__status=Sandbox.Status.RUNNING,
    )
    if not (prepared := rows.first()) or task.sandboxes.exists() or is_from_pull(task.pk):
        return None
    sandbox = prepared.sandbox
    return prepared if provider_named(sandbox.provider).is_current(sandbox.provider_id) else None


def _take(turn: Turn, prepared: PreparedSandbox) -> TaskSandbox | None:
    fingerprint = recipe_of(turn.session.task.repository).fingerprint()
    with transaction.atomic():
        task = lock_task(turn.session.task_id)
        if task.sandboxes.exists() or not pool.remove(prepared, fingerprint):
            return None
        link = task.sandboxes.create(sandbox=prepared.sandbox)
        audit(task, "sandbox.created", by=None, sandbox=str(link.sandbox))
        return link


@transaction.atomic
def _record(turn: Turn, link: TaskSandbox, prepared: PreparedSandbox, base: str) -> None:
    session, task = turn.session, turn.session.task
    record_clone(link, base=base, taken="", base_commit=prepared.commit)
    if cloned_sandbox(task) != link.sandbox:
        raise SandboxError("The task has been given another sandbox meanwhile.")
    Setup.objects.create(link=link, status=Setup.Status.DONE)
    save_agent_state(session, prepared.agent_state)
    notify_agent_of_branch(session)
    steps = [
        Step(**SANDBOX_STEP, status="done"),
        Step(name="clone", label=f"Updating the cached {task.repository}", status="done"),
    ]
    # The hand-over announces an agent that has no state.
    steps += [Step(**AGENT_STEP, status="running")] if session.agent_state else []
    report_start(turn.pk, *steps)
