"""Lets an administrator retry or cancel a job without breaking the queue's order."""

from django.db import transaction
from django.utils import timezone

from foundry.core.errors import Conflict
from foundry.core.job_step import JobStep
from foundry.core.jobs import hints, inspector_feed, queue
from foundry.core.jobs.registry import definitions
from foundry.core.models import Job

MOVED_ON = "The job has moved on meanwhile. Look at it again."


def why_not_run_now(job: Job) -> str:
    if job.status != Job.Status.QUEUED:
        return f"Only a job that waits can be run now. This one is {job.status}."
    if job.place == Job.Position.BEHIND:
        return "It cannot pass the jobs that are ahead of it."
    return "It is due already, and waits for a worker." if job.due_at <= timezone.now() else ""


@transaction.atomic
def run_now(job: Job) -> None:
    """Skip a job's delay or back-off. A delayed job still joins the back of its key's queue."""
    if refusal := why_not_run_now(job):
        raise Conflict(refusal)
    if not queue.if_unchanged(job).update(due_at=timezone.now()):
        raise Conflict(MOVED_ON)
    transaction.on_commit(hints.request_sweep, robust=True)
    inspector_feed.announce(job.key)


def why_not_retry(job: Job) -> str:
    if job.status != Job.Status.FAILED:
        return f"Only a job that failed can be retried. This one is {job.status}."
    if job.retried_at:
        return "It has been retried already."
    definition = definitions().get(job.name)
    if definition is None or definition.version != job.version:
        return "Another version of Foundry made this job, and this one cannot repeat it."
    return ""


def mark_retried(job: Job) -> None:
    """Mark a failed job as retried. Refuses a second time, so that the work is redone only once."""
    if refusal := why_not_retry(job):
        raise Conflict(refusal)
    if not Job.objects.filter(pk=job.pk, retried_at=None).update(retried_at=timezone.now()):
        raise Conflict(MOVED_ON)
    inspector_feed.announce(job.key)


@transaction.atomic
def retry(job: Job) -> Job:
    """Enqueue a copy of a failed job. The copy skips the steps that the original finished."""
    mark_retried(job)
    if queue.recurs(job):
        # Bring the next run forward. A second job would recur beside the first for ever.
        queue.schedule_recurring()
        following = Job.objects.filter(key=job.key, place=Job.Position.LATER)
        following.update(due_at=timezone.now())
        transaction.on_commit(hints.request_sweep, robust=True)
        return Job.objects.filter(key=job.key, finished_at=None).latest("pk")
    again = queue.enqueue(job.name, job.key, **job.payload)
    again.steps = [step.dump() for step in JobStep.load_all(job.steps) if step.is_done]
    again.save(update_fields=["steps"])
    return again


def why_not_cancel(job: Job) -> str:
    if job.finished_at:
        return "It has ended already."
    if job.place == Job.Position.LATER and queue.recurs(job):
        return "A recurring job always has a next run."
    return "It is being cancelled." if job.cancellation and job.status == Job.Status.RUNNING else ""


@transaction.atomic
def cancel(job: Job, reason: str) -> None:
    """Make the job fail with `reason`, and call its `on_give_up`.

    A running job keeps its key until its worker has stopped, so the next job never overlaps it.
    """
    if refusal := why_not_cancel(job):
        raise Conflict(refusal)
    if job.status == Job.Status.RUNNING:
        cancelled = bool(queue.if_unchanged(job).update(cancellation=reason))
        inspector_feed.announce(job.key)
    else:
        cancelled = queue.withdraw(job, reason)
    if not cancelled:
        raise Conflict(MOVED_ON)
