"""The watchdog that stops a sandbox which is over its disk limit, or is using up the reserve.

It is a thread of the runner and not a job, because no job can start while the disk is full.
"""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from django.db import Error, connection, transaction
from django.utils import timezone

from foundry.core import disk, live
from foundry.core.reserve import MEGABYTE, Ballast, reserve
from sandboxes.disk_gauge import LONGEST_PAUSE, Excess, Gauge, limit, margin
from sandboxes.models import AWAKE, DISK_FULL_NOTED_EVERY, DISK_WATCHERS, Sandbox
from sandboxes.providers import provider_named
from sandboxes.providers.space import FileSystem, Metered
from sandboxes.shell import SandboxError

logger = logging.getLogger(__name__)

AS_GOOD_AS_FULL = 4 * MEGABYTE

# Tells a sandbox's users of its stop. It is called in a transaction.
Report = Callable[[Excess], None]


async def watch_disks(report: Report) -> None:
    """Run the watchdog until cancelled. While no sandbox runs, it waits for one to start."""
    if not (limit() or reserve()):
        return
    watch = DiskWatch(report)
    threading.Thread(target=watch.run, name="disks", daemon=True).start()
    try:
        async with live.listening(DISK_WATCHERS) as started:
            while await started.wait():
                started.clear()
                watch.woken.set()
    finally:
        watch.is_over = True
        watch.woken.set()


class DiskWatch:
    def __init__(self, report: Report) -> None:
        self.report, self.ballast = report, Ballast()
        self.woken, self.is_over = threading.Event(), False
        self.running: dict[Sandbox, FileSystem] = {}
        self.gauges: dict[FileSystem, Gauge] = {}
        self.watched: set[FileSystem] = set()
        self.unreported: list[Excess] = []

    def run(self) -> None:
        while not self.is_over:
            self.woken.clear()
            pause: float | None = LONGEST_PAUSE
            try:
                pause = self.look()
            except Error as error:
                logger.warning("The disk watchdog cannot use the database: %s", error)
                connection.close()
                pause = 1
            except Exception:
                logger.exception("The disk watchdog failed.")
            if pause is None:
                connection.close()
            self.woken.wait(pause)

    def look(self) -> float | None:
        """Check each file system once. Return the seconds until the next look, if one is needed."""
        try:
            self._find_running()
        finally:
            # Without the database, the sandboxes that were running before are still watched.
            self._check_all()
        self._catch_up()
        if not self.running:
            return None
        self.ballast.keep()
        in_use = self.watched & set(self.gauges)
        return min((self.gauges[each].pause() for each in in_use), default=LONGEST_PAUSE)

    def _find_running(self) -> None:
        known, running = self.running, {}
        for sandbox in Sandbox.objects.filter(status__in=AWAKE):
            if isinstance(provider := provider_named(sandbox.provider), Metered):
                with suppress(SandboxError):
                    running[sandbox] = known.get(sandbox) or provider.file_system_of(
                        sandbox.provider_id
                    )
        self.running = running

    def _check_all(self) -> None:
        sharing = defaultdict(list)
        for sandbox, file_system in self.running.items():
            sharing[file_system].append(sandbox)
        try:
            for file_system, sandboxes in sharing.items():
                try:
                    self._check(file_system, sandboxes)
                except SandboxError as error:
                    logger.warning("%s could not be checked: %s", file_system.name, error)
        finally:
            self.watched = set(sharing)
            self._make_room()

    def _check(self, file_system: FileSystem, sandboxes: list[Sandbox]) -> None:
        if (gauge := self.gauges.get(file_system)) is None:
            gauge = self.gauges[file_system] = Gauge(file_system)
        elif file_system not in self.watched:
            gauge.resume()
        elif time.monotonic() - gauge.read_at >= file_system.shortest_pause:
            gauge.read()
        was_full = _is_full(gauge.free)
        if gauge.is_due(sandboxes):
            for excess in gauge.measure(sandboxes):
                was_full = was_full or _is_full(file_system.free())
                self._stop(excess, gauge, sandboxes, was_full=was_full)
            self._make_room()
            for sandbox in sandboxes:
                _save_size(sandbox)
        if was_full:
            self._make_room()
            _note_full(sandboxes)

    def _stop(
        self, excess: Excess, gauge: Gauge, sharing: list[Sandbox], *, was_full: bool
    ) -> None:
        """The stop is recorded first if possible, or its task would only see a lost sandbox."""
        sandbox = excess.sandbox
        try:
            if not self._record_stop(excess):
                return
        except Error:
            connection.close()
            self.unreported.append(excess)
        logger.warning("Stopping the sandbox %s. %s", sandbox.provider_id, excess.reason)
        provider_named(sandbox.provider).stop(sandbox.provider_id)
        # It went on writing until it stopped.
        was_full = was_full or _is_full(gauge.file_system.free())
        self._make_room()
        with suppress(Error):
            # At once, because the turns that the full disk ended can now be closed.
            if was_full:
                _note_full(sharing)
            self._catch_up()
        gauge.measure_one(sandbox)
        sandbox.disk_allowance = sandbox.disk_bytes + margin()

    def _catch_up(self) -> None:
        while self.unreported:
            self._record_stop(self.unreported[0])
            del self.unreported[0]

    def _record_stop(self, excess: Excess) -> bool:
        """Return False if another runner has stopped the sandbox since its row was read."""
        sandbox = excess.sandbox
        row = Sandbox.objects.filter(pk=sandbox.pk, disk_stopped_at=sandbox.disk_stopped_at)
        with transaction.atomic():
            if not row.exists():
                return False
            # The report comes first, because a task is always locked before its sandbox.
            self.report(excess)
            allowance = sandbox.disk_bytes + margin()
            if not row.update(disk_stopped_at=(now := timezone.now()), disk_allowance=allowance):
                transaction.set_rollback(True)
                return False
        # Only after the commit, which a full disk refuses. The next attempt looks for the old time.
        sandbox.disk_stopped_at = now
        return True

    def _make_room(self) -> None:
        """Call this only after stopping the writer, which would otherwise take the room too."""
        if disk.is_full():
            self.ballast.release()


def _is_full(free: int | None) -> bool:
    return free is not None and free < AS_GOOD_AS_FULL


def _save_size(sandbox: Sandbox) -> None:
    """The allowance shrinks with the sandbox, and ends once that is within its limit again.

    Nothing is saved if another runner has stopped the sandbox meanwhile, and set its allowance.
    """
    size = sandbox.disk_bytes
    allowance = min(sandbox.disk_allowance, size + margin()) if size > limit() else 0
    row = Sandbox.objects.filter(pk=sandbox.pk, disk_stopped_at=sandbox.disk_stopped_at)
    row.update(disk_bytes=size, disk_allowance=allowance)


def _note_full(sandboxes: list[Sandbox]) -> None:
    now = timezone.now()
    rows = Sandbox.objects.filter(pk__in=[each.pk for each in sandboxes])
    rows.exclude(disk_full_at__gt=now - DISK_FULL_NOTED_EVERY).update(disk_full_at=now)
