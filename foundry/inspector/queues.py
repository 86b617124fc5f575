"""Lists jobs for the inspector. Each list reads only the start of some ranges of an index."""

from collections.abc import Iterable

from django.core.exceptions import ValidationError
from django.db.models import QuerySet

from foundry.core.jobs.registry import definitions
from foundry.core.models import Job
from foundry.core.paging import Page

SHOWN = 25
UNFINISHED_POSITIONS = (Job.Position.FRONT, Job.Position.BEHIND, Job.Position.LATER)


def pending(keys: list[str] | None) -> list[Job]:
    """The unfinished jobs in queue order. Returns one more than are shown, to reveal a cut."""
    if keys is None:
        # The next runs of recurring jobs have a list of their own.
        jobs = Job.objects.exclude(place=Job.Position.LATER, key__startswith="every:")
        lines = [
            jobs.filter(place=place, lane=lane)
            for place in UNFINISHED_POSITIONS
            for lane in Job.Lane
        ]
        ranges = [line.order_by("due_at") for line in lines]
    else:
        fronts = Job.objects.filter(key__in=keys, place=Job.Position.FRONT)
        busy = fronts.values_list("key", flat=True)
        ranges = [fronts, Job.objects.filter(key__in=keys, place=Job.Position.LATER)]
        ranges += [_range(key, Job.Position.BEHIND).order_by("pk") for key in busy]
    return sorted(_heads(ranges, SHOWN + 1), key=_standing)[: SHOWN + 1]


def history(keys: list[str] | None, *, failed: bool, after: str | None, size: int) -> Page[Job]:
    """Jobs that have ended, newest first. The cursor is a job's id."""
    if after and not (after.isascii() and after.isdigit() and len(after) < 19):
        raise ValidationError("That cursor does not belong to this list.")
    if failed:
        ended = Job.objects.filter(status=Job.Status.FAILED)
    elif keys:
        ended = Job.objects.filter(place=Job.Position.GONE)
    else:
        # Exclude the other places. A filter on this one would use an index that has another order.
        ended = Job.objects.exclude(place__in=UNFINISHED_POSITIONS)
    ended = (ended.filter(pk__lt=int(after)) if after else ended).order_by("-pk")
    found = _heads([ended.filter(key=key) for key in keys] if keys else [ended], size + 1)
    found.sort(key=lambda job: -job.pk)
    return Page(found[:size], str(found[size - 1].pk) if len(found) > size else None)


def recurring() -> list[tuple[str, float, Job | None, Job | None]]:
    """Each recurring job's name, its interval in seconds, its next run and its last."""
    every = {each.recurring_key: each for each in definitions().values() if each.every}
    coming = {
        job.key: job for job in Job.objects.filter(key__in=every, place__in=UNFINISHED_POSITIONS)
    }
    ended = _heads((_range(key, Job.Position.GONE).order_by("-pk") for key in every), 1)
    last = {job.key: job for job in ended}
    return [
        (each.name, each.every.total_seconds(), coming.get(key), last.get(key))
        for key, each in sorted(every.items())
        if each.every
    ]


def _range(key: str, place: str) -> QuerySet[Job]:
    return Job.objects.filter(key=key, place=place)


def _heads(ranges: Iterable[QuerySet[Job]], size: int) -> list[Job]:
    """The first rows of each range, in one query. One ORDER BY over all would sort them whole."""
    heads = [Job.objects.filter(pk__in=each.values("pk")[:size]) for each in ranges]
    return list(heads[0].union(*heads[1:], all=True)) if heads else []


def _standing(job: Job) -> tuple[object, ...]:
    turn = job.due_at.timestamp() if job.place == Job.Position.LATER else job.pk
    return (
        job.status != Job.Status.RUNNING,
        UNFINISHED_POSITIONS.index(Job.Position(job.place)),
        turn,
    )
