"""Everything that the inspector can change. Each change is audited in its own transaction."""

from collections.abc import Callable
from typing import Any

from django.db import transaction
from django.db.models import Model

from auditlog.actions import append_audit_entry
from foundry.core.errors import Conflict
from foundry.core.jobs import admin
from foundry.core.jobs.registry import definitions
from foundry.core.models import Job
from foundry.inspector.actors import Actor, actor_behind
from foundry.inspector.calls import Call
from foundry.inspector.secrecy import scrubbed
from organizations.models import Repository
from organizations.selectors import organizations_of
from tasks.models import Operation, Turn
from tasks.operations.kinds import KINDS
from tasks.turns.messages import retry_turn
from users.models import User

# The action that requests each kind of operation again, for the kinds where that is safe.
SAFE_TO_REPEAT = {name: kind.repeat_with for name, kind in KINDS.items() if kind.repeat_with}


def _send_again(job: Job, by: User) -> None:
    retry_turn(Turn.objects.get(pk=job.payload["turn_id"]), by=by)


def _ask_again(job: Job, by: User) -> None:
    operation = Operation.objects.filter(pk=job.payload["operation_id"]).first()
    if operation is None or operation.kind not in SAFE_TO_REPEAT:
        raise Conflict("The task may have changed since. Ask for this again on its own page.")
    options = operation.definition.arguments.load(operation.arguments).repeat_options()
    SAFE_TO_REPEAT[operation.kind](operation.task, **options, by=by)


# When a job with an `on_give_up` fails, its turn or operation ends, so running the same job again
# would do nothing. For these jobs a retry requests the work again. The jobs in the next list can
# simply be run again, and a retry of any other is refused.
REQUESTED_AGAIN: dict[str, Callable[[Job, User], None]] = {
    "tasks.start_turn": _send_again,
    "tasks.prepare_sandbox": _send_again,
    "tasks.operate": _ask_again,
}
REPEATABLE = {"github.sync", "tasks.check_repository", "tasks.fix", "tasks.wake"}


def why_not_retry(job: Job) -> str:
    if job.status == Job.Status.QUEUED:
        return admin.why_not_run_now(job)
    if refusal := admin.why_not_retry(job):
        return refusal
    if definitions()[job.name].on_give_up and job.name not in {*REQUESTED_AGAIN, *REPEATABLE}:
        return "Its failure has been dealt with, so there is nothing left for it to do."
    return ""


@transaction.atomic
def retry_job(job: Job, *, by: User) -> Job:
    """Run a waiting job now, or have a failed one's work done again. Returns the job to watch."""
    if refusal := why_not_retry(job):
        raise Conflict(refusal)
    watched = job
    if job.status == Job.Status.QUEUED:
        admin.run_now(job)
    elif job.name in REQUESTED_AGAIN:
        admin.mark_retried(job)
        REQUESTED_AGAIN[job.name](job, by)
    else:
        watched = admin.retry(job)
    _audit_job(job, "job.retried", by)
    watched.refresh_from_db()
    return watched


@transaction.atomic
def cancel_job(job: Job, *, by: User) -> Job:
    admin.cancel(job, f"{by.display_name}, a server administrator, cancelled this.")
    _audit_job(job, "job.cancelled", by)
    job.refresh_from_db()
    return job


@transaction.atomic
def call_action(actor: Actor[Any], call: Call, arguments: dict[str, Any], *, by: User) -> object:
    made = call.function(actor.row, **arguments, by=by)
    actor.row.refresh_from_db()
    organization_id, subject = _log_of(actor, by)
    details = {"call": call.name, "arguments": scrubbed(arguments)}
    append_audit_entry(organization_id, "inspector.called", subject, by=by, **details)
    return made


def _audit_job(job: Job, action: str, by: User) -> None:
    organization_id, subject = _log_of(actor_behind(job.key), by)
    kind, _, pk = job.key.partition(":")
    if kind == "repository":
        # With the repository as its subject, the entry is hidden from those who may not read it.
        subject = Repository.objects.filter(pk=pk).first() or subject
    append_audit_entry(
        organization_id, action, subject, by=by, job=f"{job.name} #{job.pk}", key=job.key
    )


def _log_of(actor: Actor[Any] | None, by: User) -> tuple[int, Model]:
    """The audit log and subject for an entry. The administrator's personal log is the fallback."""
    if actor and (found := actor.audited_as()):
        return found
    own = organizations_of(by)[0]
    return own.pk, actor.row if actor else own
