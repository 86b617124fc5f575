"""The limits on running sandboxes, and the line of turns that wait for one.

A turn's `place` is None until it asks, its place in the line while it waits, and 0 once it has
room. Room is counted from the rows each time, so a crash cannot leak any.
"""

from collections import Counter
from dataclasses import dataclass
from datetime import timedelta

from django.conf import settings
from django.contrib.humanize.templatetags.humanize import ordinal
from django.db import transaction
from django.db.models import Exists, OuterRef, QuerySet

from foundry.core.jobs import enqueue
from foundry.core.models import Job
from organizations.models import Organization
from sandboxes.installation import lock_installation
from sandboxes.models import AWAKE, Sandbox
from tasks.core.state import publish_topic
from tasks.models import Task, TaskSandbox, Turn
from tasks.scheduling.turn_status import report_start
from tasks.workspace import pool
from tasks.workspace.sleep import begin_sleep, idle_sandboxes

KEY = "sandbox-room"
STEP = {"name": "room", "label": "Waiting for a free sandbox"}
# Its place in line is not worked out yet.
LAST = 2**31 - 1


@dataclass
class SlotCount:
    """The sandboxes that run, or have been promised that they may."""

    total: int
    by_organization: Counter[int]

    @classmethod
    def read(cls) -> "SlotCount":
        awake = TaskSandbox.objects.filter(sandbox__status__in=AWAKE)
        promised = _starting().filter(
            ~Exists(awake.filter(task=OuterRef("session__task"))), place=0
        )
        coming = list(promised.values_list("session__task__organization", flat=True))
        running = [*awake.values_list("task__organization", flat=True), *pool.organizations()]
        total = Sandbox.objects.filter(status__in=AWAKE).count() + len(coming)
        return cls(total, Counter([*running, *coming]))

    def server_is_full(self, spare: int = 1) -> bool:
        return 0 < settings.FOUNDRY_MAX_SANDBOXES < self.total + spare

    def is_full_for(self, organization: int, spare: int = 1) -> bool:
        limit = settings.FOUNDRY_MAX_SANDBOXES_PER_ORG
        return 0 < limit < self.by_organization[organization] + spare

    def fits(self, organization: int) -> bool:
        return not (self.server_is_full() or self.is_full_for(organization))

    def add(self, organization: int, count: int = 1) -> None:
        self.total += count
        self.by_organization[organization] += count


def has_free_slot(organization: Organization) -> bool:
    return not _waiting().exists() and SlotCount.read().fits(organization.pk)


def can_wake(task: Task) -> bool:
    """For a reader, who does not join the line: there is room, or an idle sandbox can make it."""
    tally, idle = SlotCount.read(), idle_sandboxes().exclude(task=task)
    if tally.fits(task.organization_id) or _is_awake(task):
        return True
    if tally.is_full_for(task.organization_id):
        prepared = task.organization_id in pool.organizations()
        return prepared or idle.filter(task__organization=task.organization_id).exists()
    return bool(pool.organizations()) or idle.exists()


def reserve_slot(turn: Turn) -> bool:
    """If this is false the turn is in line, and its start is tried again when it has room."""
    task = turn.session.task
    if turn.place == 0 or _is_awake(task):
        return True
    with transaction.atomic():
        lock_installation()
        unplaced = Turn.objects.filter(pk=turn.pk, place=None)
        if has_free_slot(task.organization) and unplaced.update(place=0):
            return True
        unplaced.update(place=LAST)
        request_slot_assignment()
    return False


@transaction.atomic
def request_slot_assignment() -> None:
    if not Job.objects.filter(key=KEY, place=Job.Place.BEHIND).exists():
        enqueue("tasks.share_room", KEY)


def enforce_limits() -> None:
    """Readers and operations start a sandbox without waiting, so an idle one may have to stop."""
    tally = SlotCount.read()
    over = any(tally.is_full_for(each, spare=0) for each in tally.by_organization)
    if over or tally.server_is_full(spare=0) or _waiting().exists():
        request_slot_assignment()


def slot_may_be_free() -> None:
    if _waiting().exists():
        request_slot_assignment()


def sandbox_stopped(sandbox: Sandbox) -> None:
    if task := Task.objects.filter(sandboxes__sandbox=sandbox).first():
        publish_topic(task, task.key)
    slot_may_be_free()


def assign_slots() -> None:
    """Give what is free to those who have waited longest, and free more for the others."""
    with transaction.atomic():
        lock_installation()
        tally, waiting = SlotCount.read(), list(_waiting())
        places = _places(waiting, tally)
        moved = [turn for turn in waiting if turn.place != places[turn]]
        for turn in moved:
            Turn.objects.filter(pk=turn.pk).update(place=places[turn])
        for turn in moved:
            if not places[turn]:
                enqueue("tasks.start_turn", turn.session.task.key, turn_id=turn.pk)
    for turn in moved:
        if place := places[turn]:
            detail = f"{ordinal(place)} in line"
            report_start(turn.pk, ("step", STEP | {"status": "running", "detail": detail}))
        elif turn.place != LAST:
            report_start(turn.pk, ("step", STEP | {"status": "done", "detail": ""}))
    _free([turn.session.task.organization_id for turn in waiting if places[turn]], tally)


def _places(waiting: list[Turn], tally: SlotCount) -> dict[Turn, int]:
    """An organization that is at its own limit has a line of its own, and holds up no other."""
    places: dict[Turn, int] = {}
    lines: Counter[int | None] = Counter()
    for turn in waiting:
        organization = turn.session.task.organization_id
        if tally.fits(organization):
            tally.add(organization)
            places[turn] = 0
        else:
            lines[line := organization if tally.is_full_for(organization) else None] += 1
            places[turn] = lines[line]
    return places


def _free(wanted: list[int], tally: SlotCount) -> None:
    """Stop idle sandboxes until those that wait would fit, and nobody is over a limit."""
    idle = list(idle_sandboxes())

    def stop_one(organization: int | None) -> bool:
        if (owner := pool.give_up_one(organization)) is None:
            own = (link for link in idle if organization in (None, link.task.organization_id))
            if (link := next(own, None)) is None:
                return False
            idle.remove(link)
            begin_sleep(link, grace=timedelta())
            owner = link.task.organization_id
        tally.add(owner, -1)
        return True

    for organization in list(tally.by_organization):
        while tally.is_full_for(organization, spare=0) and stop_one(organization):
            pass
    while tally.server_is_full(spare=0) and stop_one(None):
        pass
    for organization in wanted:
        own = organization if tally.is_full_for(organization) else None
        if tally.fits(organization) or stop_one(own):
            tally.add(organization)


def _is_awake(task: Task) -> bool:
    return task.sandboxes.filter(sandbox__status__in=AWAKE).exists()


def _starting() -> QuerySet[Turn]:
    return Turn.objects.filter(status=Turn.Status.STARTING)


def _waiting() -> QuerySet[Turn]:
    waiting = _starting().filter(place__gt=0).select_related("session__task")
    return waiting.order_by("started_at")
