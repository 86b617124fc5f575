"""Ends the trust in a fork before unreviewed files enter its sandbox."""

from django.db import transaction

from sandboxes.actions import start_sandbox, stop_sandbox
from sandboxes.daemon import shell_of
from tasks.core.recipes import recipe_of, setup_of
from tasks.core.state import audit, lock_task, save_task
from tasks.models import Operation, Setup, Task
from tasks.shapes.events import Notice
from tasks.transcript.recording import record
from tasks.workspace.cache import find_secret, remove_setup_output
from tasks.workspace.sandbox import running_sandbox

TRUST_ENDED = (
    "The fork is no longer trusted, since these are not the files that were vouched for. "
    "Its agents, terminals and other processes were ended, because they held the secrets."
)


def trusted_commit(task: Task) -> str:
    setup = setup_of(task) if task.fork_ref else None
    return setup.trusted_commit if setup else ""


def end_trust(task: Task) -> None:
    """End the trust, and restart the sandbox so that no process keeps the secrets.

    The caller holds the work tree. Each session gets a notice here, because the caller's next step
    may fail.
    """
    if not (commit := trusted_commit(task)):
        return
    sandbox, warnings = running_sandbox(task), [TRUST_ENDED]
    setups = Setup.objects.filter(link__task=task, link__active=True)
    if setups.exclude(log="", status=Setup.Status.PENDING).exists():
        remove_setup_output(shell := shell_of(sandbox))
        if found := find_secret(shell, recipe_of(task.repository)):
            warnings.append(f"{found} Rebuild the sandbox before you run the fork’s new code.")
    # Stop before recording. If the job dies in between, its retry still finds the fork trusted and
    # repeats both steps.
    stop_sandbox(sandbox)
    with transaction.atomic():
        locked = lock_task(task.pk)
        setups.update(trusted_commit="", status=Setup.Status.WITHHELD)
        audit(locked, "fork.trust_ended", by=None, commit=commit)
        for session in locked.sessions.filter(closed_at=None):
            record(session, None, [Notice(text=" ".join(warnings), warning=True)])
        save_task(locked)
    start_sandbox(sandbox)


def is_half_synced(setup: Setup) -> bool:
    """Whether a failed sync may have left files of a newer commit than the task has recorded."""
    link = setup.link
    syncs = link.task.operations.filter(
        kind=Operation.Kind.SYNC, ended_at__gt=link.sandbox.created_at
    )
    last = syncs.exclude(error__contains="was withdrawn.").order_by("ended_at").last()
    return bool(last and last.error and not last.typed_result.known_commit)
