"""Hands a failed setup to an agent, saves the script that it proposes, and sets a task up again.

While an agent mends it, the setup counts as skipped, so that turns can run.
"""

from dataclasses import dataclass

from django.db import transaction
from django.db.models import F

from foundry.core.errors import Conflict
from tasks.core.access import require_execution
from tasks.core.recipes import environment_of, is_trusted, setup_of
from tasks.core.state import audit, lock_open_task, save_task
from tasks.environment.actions import configure_environment, skip_setup
from tasks.environment.proposals import Proposal, mending_prompt, proposal_in
from tasks.models import Operation, Outcome, Session, Setup, SetupMend, Task, Turn
from tasks.operations.set_up import UNTRUSTED, mark_due, request_setup
from tasks.transcript.masking import mask_of
from tasks.turns.messages import retry_turn, send_message
from tasks.workspace.services import request_services
from users.models import User


@dataclass(frozen=True)
class Standing:
    """What a task's page shows of its setup."""

    is_due: bool
    has_failed: bool
    mend: SetupMend | None

    @classmethod
    def of(cls, task: Task) -> "Standing":
        setup = setup_of(task)
        status = setup.status if setup else ""
        mend = mend_of(task) if status == Setup.Status.SKIPPED else None
        return cls(bool(setup and setup.is_due), status == Setup.Status.FAILED, mend)

    @property
    def proposal(self) -> Proposal | None:
        return proposal_in(self.mend) if self.mend else None


def mend_of(task: Task) -> SetupMend | None:
    """A request from before the task's present sandbox is about another setup."""
    mends = SetupMend.objects.select_related("turn__session", "failed_turn__session").filter(
        task=task,
        task__sandboxes__active=True,
        task__sandboxes__setup__status=Setup.Status.SKIPPED,
        task__sandboxes__sandbox__created_at__lte=F("turn__created_at"),
    )
    if mend := mends.first():
        mend.task = task
    return mend


@transaction.atomic
def ask_to_mend(session: Session, *, by: User) -> Turn:
    """Send the script and its log to the session's agent. A double click sends one message."""
    require_execution(by)
    task = lock_open_task(session.task_id)
    if mend := mend_of(task):
        return mend.turn
    setup = setup_of(task)
    if not (setup and setup.status == Setup.Status.FAILED):
        raise Conflict("This task’s setup has not failed.")
    if task.claims.exists():
        raise Conflict("The task is busy, and may be setting up again. Wait for that first.")
    last = session.turns.exclude(started_at=None).order_by("seq").last()
    failed = last if last and last.outcome == Outcome.FAILED and not last.running_since else None
    Setup.objects.filter(pk=setup.pk).update(status=Setup.Status.SKIPPED)
    mask, script = mask_of(task), environment_of(task.repository).setup_script
    turn = send_message(session, mending_prompt(mask(script), mask(setup.log)), by=by)
    SetupMend.objects.update_or_create(task=task, defaults={"turn": turn, "failed_turn": failed})
    audit(task, "setup.handed_over", by=by)
    return turn


@transaction.atomic
def accept_proposal(task: Task, proposal_id: str, *, by: User) -> Turn | Operation:
    """Save the agent's script as the repository's, and set the task up with it."""
    task = lock_open_task(task.pk)
    if not ((mend := mend_of(task)) and (proposal := proposal_in(mend))):
        raise Conflict("No script is proposed for this task. It may have been accepted already.")
    if proposal_id.strip() != proposal.id:
        raise Conflict("The proposal or the script has changed meanwhile. Look it over again.")
    if proposal.obstacle:
        raise Conflict(proposal.obstacle)
    configure_environment(task.repository, setup_script=proposal.script, by=by)
    audit(task, "setup.proposal_accepted", by=by)
    return set_up_again(task, by=by)


@transaction.atomic
def set_up_again(task: Task, *, by: User) -> Turn | Operation:
    """Run the current script in the task's sandbox.

    If a failed setup has kept a message from its agent, that message is sent again and its turn
    runs the script. Otherwise an operation does.
    """
    require_execution(by)
    task = lock_open_task(task.pk)
    if not is_trusted(task):
        raise Conflict(UNTRUSTED)
    if not environment_of(task.repository).setup_script:
        raise Conflict("The repository has no setup script.")
    kept = _end_mending(task)
    # Waiting messages and services must not start ahead of it.
    mark_due(task)
    return retry_turn(kept, by=by) if kept else request_setup(task, by=by)


@transaction.atomic
def go_on_without_setup(task: Task, *, by: User) -> None:
    """Skip the setup, stop it if it runs, and send the message that waited for its mending."""
    task = lock_open_task(task.pk)
    kept = _end_mending(task)
    skip_setup(task, by=by)
    save_task(lock_open_task(task.pk))
    request_services(task)
    if kept:
        retry_turn(kept, by=by)


def _end_mending(task: Task) -> Turn | None:
    """Return the message that the failed setup kept back, unless it has been sent again since."""
    failed = mend.failed_turn if (mend := mend_of(task)) else None
    SetupMend.objects.filter(task=task).delete()
    if failed is None or failed.session.closed_at:
        return None
    return None if failed.session.turns.filter(idempotency_key=f"retry:{failed.pk}") else failed
