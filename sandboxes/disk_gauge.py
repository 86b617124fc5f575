"""Decides when to measure the sandboxes of one file system, and which of them to stop.

Free space is one cheap call, while a sandbox's size is a walk over all its files. So sandboxes are
measured only when free space has moved enough to matter.
"""

import logging
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import datetime
from uuid import UUID

from django.conf import settings
from django.db import connection

from foundry.core.reserve import MEGABYTE, describe_shortage, megabytes, reserve
from sandboxes.models import Sandbox
from sandboxes.providers.space import FileSystem
from sandboxes.shell import SandboxError

logger = logging.getLogger(__name__)

# A sandbox may grow by this much even within the reserve, so that a turn can run to delete files.
SLACK = 16 * MEGABYTE
# Pauses are short enough for a writer of this many bytes a second.
FAST_WRITER = 1024 * MEGABYTE
LONGEST_PAUSE = 10
LONGEST_UNMEASURED = 60 * 60
LONGEST_UNMEASURED_IF_BLIND = 5 * 60
MEASURED_AT_ONCE = 4


def limit() -> int:
    return int(settings.FOUNDRY_SANDBOX_DISK_MB) * MEGABYTE


def margin() -> int:
    """How far a sandbox that was stopped over its limit may grow before it is stopped again."""
    return max(limit() // 10, SLACK)


@dataclass(frozen=True)
class Excess:
    """A sandbox that must stop, with a sentence for users on why."""

    sandbox: Sandbox
    reason: str


@dataclass
class Mark:
    """The free space and the sizes that growth is counted from."""

    free: int
    sizes: dict[tuple[UUID, datetime | None], int] = field(default_factory=dict)


class Gauge:
    def __init__(self, file_system: FileSystem) -> None:
        self.file_system = file_system
        # Only falls in free space add to this, so one sandbox's deleting hides no other's writing.
        self.written = 0
        self.measured_at = time.monotonic()
        self.resume()

    def resume(self) -> None:
        """Count from the present. What was written while no sandbox ran is not their doing."""
        self.free = self.free_when_measured = self.file_system.free()
        self.mark, self.read_at = Mark(self.free or 0), time.monotonic()

    def pause(self) -> float:
        """The seconds that may pass before the next look."""
        if self.free is None:
            return LONGEST_PAUSE
        room = min(self.free - reserve(), margin()) if limit() else self.free - reserve()
        return min(max(room / FAST_WRITER, self.file_system.shortest_pause), LONGEST_PAUSE)

    def read(self) -> None:
        before, self.free, self.read_at = self.free, self.file_system.free(), time.monotonic()
        if before is not None and self.free is not None:
            self.written += max(before - self.free, 0)

    def is_due(self, sandboxes: list[Sandbox]) -> bool:
        """Whether enough has changed to measure the sandboxes."""
        age = time.monotonic() - self.measured_at
        if self.free is None or self.free_when_measured is None:
            return bool(limit()) and age >= LONGEST_UNMEASURED_IF_BLIND
        if limit() and self.written >= (SLACK if age >= LONGEST_UNMEASURED else margin()):
            return True
        if self.free < reserve() and any(_key(each) not in self.mark.sizes for each in sandboxes):
            return True
        # Each half of the way to the reserve is measured, so the mark is recent when it is reached.
        step = max((self.free_when_measured - reserve()) // 2, SLACK)
        return bool(reserve()) and abs(self.free - self.free_when_measured) >= step

    def measure(self, sandboxes: list[Sandbox]) -> list[Excess]:
        """Set each sandbox's `disk_bytes`, without saving it, and return those that must stop."""
        if self.mark.free >= reserve():
            for each in sandboxes:
                self.mark.sizes.setdefault(_key(each), each.disk_bytes)
        with ThreadPoolExecutor(MEASURED_AT_ONCE) as threads:
            list(threads.map(self._measure_in_thread, sandboxes))
        self.written, self.measured_at, self.free_when_measured = 0, time.monotonic(), self.free
        over = [_over_limit(each) for each in sandboxes if _is_over_limit(each)]
        if over:
            self._set_mark(sandboxes)
        return over or self._eating_reserve(sandboxes)

    def measure_one(self, sandbox: Sandbox) -> None:
        try:
            sandbox.disk_bytes = self.file_system.used_by(sandbox.provider_id)
        except SandboxError as error:
            logger.warning("The sandbox %s was not measured: %s", sandbox.provider_id, error)

    def _measure_in_thread(self, sandbox: Sandbox) -> None:
        try:
            self.measure_one(sandbox)
        finally:
            connection.close()

    def _eating_reserve(self, sandboxes: list[Sandbox]) -> list[Excess]:
        """The sandbox that has grown most, if sandboxes are what is using up the reserve."""
        if self.free is None or self.free >= reserve():
            self._set_mark(sandboxes)
            return []
        growth = {
            each: each.disk_bytes - self.mark.sizes.setdefault(_key(each), each.disk_bytes)
            for each in sandboxes
        }
        fastest, lost = max(growth, key=growth.__getitem__), self.mark.free - self.free
        if lost < 0 or sum(max(each, 0) for each in growth.values()) < lost / 2:
            self._set_mark(sandboxes)
            return []
        if growth[fastest] < SLACK:
            return []  # The mark stays, so that slow growth adds up.
        self._set_mark(sandboxes)
        reason = (
            f"{describe_shortage(self.file_system.name, self.free)} This task’s sandbox was "
            f"growing fastest and held {megabytes(fastest.disk_bytes)}, so it was stopped."
        )
        return [Excess(fastest, reason)]

    def _set_mark(self, sandboxes: list[Sandbox]) -> None:
        self.mark = Mark(self.free or 0, {_key(each): each.disk_bytes for each in sandboxes})


def _key(sandbox: Sandbox) -> tuple[UUID, datetime | None]:
    """A stop makes a new key, so that no runner stops a sandbox twice for the same growth."""
    return sandbox.pk, sandbox.disk_stopped_at


def _is_over_limit(sandbox: Sandbox) -> bool:
    return bool(limit()) and sandbox.disk_bytes > max(limit(), sandbox.disk_allowance)


def _over_limit(sandbox: Sandbox) -> Excess:
    return Excess(
        sandbox,
        f"This task’s sandbox held {megabytes(sandbox.disk_bytes)} on disk, over its limit of "
        f"{megabytes(limit())}, so it was stopped.",
    )
