"""The limits on running sandboxes, and the turns that wait for a free slot.

`Turn.place` is None until the turn requests a slot, its position while it waits, and 0 once it has
a slot. Slots are counted from the rows each time, so a crash cannot leak a slot.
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
from tasks.shapes.events import Step
from tasks.workspace import pool
from tasks.workspace.sleep import begin_sleep, idle_sandboxes

JOB_KEY = "sandbox-room"
WAITING_STEP = {"name": "room", "label": "Waiting for a free sandbox"}
# The position of a waiting turn until `assign_slots` has worked out the real one.
UNKNOWN_POSITION = 2**31 - 1


@dataclass
class SlotCount:
    """Counts the slots in use: running sandboxes, and starting turns that have reserved a slot."""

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
    """Whether a slot is free for a reader, or stopping an idle sandbox would free one.

    Readers never wait for a slot.
    """
    slots, idle = SlotCount.read(), idle_sandboxes().exclude(task=task)
    if slots.fits(task.organization_id) or _is_awake(task):
        return True
    if slots.is_full_for(task.organization_id):
        prepared = task.organization_id in pool.organizations()
        return prepared or idle.filter(task__organization=task.organization_id).exists()
    return bool(pool.organizations()) or idle.exists()


def reserve_slot(turn: Turn) -> bool:
    """Reserve a slot for the turn, and return whether it got one.

    If not, the turn waits, and `assign_slots` starts it again when a slot is free.
    """
    task = turn.session.task
    if turn.place == 0 or _is_awake(task):
        return True
    with transaction.atomic():
        lock_installation()
        unplaced = Turn.objects.filter(pk=turn.pk, place=None)
        if has_free_slot(task.organization) and unplaced.update(place=0):
            return True
        unplaced.update(place=UNKNOWN_POSITION)
        request_slot_assignment()
    return False


@transaction.atomic
def request_slot_assignment() -> None:
    if not Job.objects.filter(key=JOB_KEY, place=Job.Position.BEHIND).exists():
        enqueue("tasks.share_room", JOB_KEY)


def enforce_limits() -> None:
    """Request a slot assignment if a limit is exceeded or a turn waits.

    Readers and operations start a sandbox without waiting, so an idle sandbox may have to stop.
    """
    slots = SlotCount.read()
    over = any(slots.is_full_for(each, spare=0) for each in slots.by_organization)
    if over or slots.server_is_full(spare=0) or _waiting().exists():
        request_slot_assignment()


def slot_may_be_free() -> None:
    if _waiting().exists():
        request_slot_assignment()


def sandbox_stopped(sandbox: Sandbox) -> None:
    if task := Task.objects.filter(sandboxes__sandbox=sandbox).first():
        publish_topic(task, task.key)
    slot_may_be_free()


def assign_slots() -> None:
    """Give free slots to the turns that have waited longest, and free more for the others."""
    with transaction.atomic():
        lock_installation()
        slots, waiting = SlotCount.read(), list(_waiting())
        positions = _positions(waiting, slots)
        moved = [turn for turn in waiting if turn.place != positions[turn]]
        for turn in moved:
            Turn.objects.filter(pk=turn.pk).update(place=positions[turn])
        for turn in moved:
            if not positions[turn]:
                enqueue("tasks.start_turn", turn.session.task.key, turn_id=turn.pk)
    for turn in moved:
        if position := positions[turn]:
            detail = f"{ordinal(position)} in the queue"
            report_start(turn.pk, Step(**WAITING_STEP, status="running", detail=detail))
        elif turn.place != UNKNOWN_POSITION:
            report_start(turn.pk, Step(**WAITING_STEP, status="done", detail=""))
    _free_slots([turn.session.task.organization_id for turn in waiting if positions[turn]], slots)


def _positions(waiting: list[Turn], slots: SlotCount) -> dict[Turn, int]:
    """Return each turn's position, or 0 if it gets a slot.

    An organization at its own limit has a separate queue, so it does not delay other organizations.
    """
    positions: dict[Turn, int] = {}
    queues: Counter[int | None] = Counter()
    for turn in waiting:
        organization = turn.session.task.organization_id
        if slots.fits(organization):
            slots.add(organization)
            positions[turn] = 0
        else:
            queues[queue := organization if slots.is_full_for(organization) else None] += 1
            positions[turn] = queues[queue]
    return positions


def _free_slots(wanted: list[int], slots: SlotCount) -> None:
    """Stop idle sandboxes until no limit is exceeded and the waiting turns would fit."""
    idle = list(idle_sandboxes())

    def stop_one(organization: int | None) -> bool:
        if (owner := pool.evict_one(organization)) is None:
            own = (link for link in idle if organization in (None, link.task.organization_id))
            if (link := next(own, None)) is None:
                return False
            idle.remove(link)
            begin_sleep(link, grace=timedelta())
            owner = link.task.organization_id
        slots.add(owner, -1)
        return True

    for organization in list(slots.by_organization):
        while slots.is_full_for(organization, spare=0) and stop_one(organization):
            pass
    while slots.server_is_full(spare=0) and stop_one(None):
        pass
    for organization in wanted:
        own = organization if slots.is_full_for(organization) else None
        if slots.fits(organization) or stop_one(own):
            slots.add(organization)


def _is_awake(task: Task) -> bool:
    return task.sandboxes.filter(sandbox__status__in=AWAKE).exists()


def _starting() -> QuerySet[Turn]:
    return Turn.objects.filter(status=Turn.Status.STARTING)


def _waiting() -> QuerySet[Turn]:
    waiting = _starting().filter(place__gt=0).select_related("session__task")
    return waiting.order_by("started_at")
