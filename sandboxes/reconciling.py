"""Compares sandbox rows with what providers report, after a crash, reboot or manual change."""

import logging
from collections import Counter
from datetime import timedelta

from django.conf import settings
from django.utils import timezone

from sandboxes.actions import cause_of_loss, is_alive, record_failure
from sandboxes.models import AWAKE, Sandbox, Uptime
from sandboxes.providers import provider_named
from sandboxes.shell import SandboxError

logger = logging.getLogger(__name__)

# A sandbox has processes for a moment before its row says so.
LONGEST_START = timedelta(minutes=10)
STOPPED = "Its processes ended without being asked to."


def reconcile() -> dict[str, int]:
    awake = Sandbox.objects.filter(status__in=AWAKE).values_list("provider", flat=True)
    mended: Counter[str] = Counter()
    for name in {settings.FOUNDRY_SANDBOX_PROVIDER, *awake.distinct()}:
        try:
            mended.update(_reconcile(name))
        except SandboxError as error:
            logger.warning("The %s sandboxes could not be checked: %s", name, error)
    return dict(mended)


def _reconcile(name: str) -> Counter[str]:
    provider, rows = provider_named(name), Sandbox.objects.filter(provider=name)
    # Read the rows before the inventory to find dead sandboxes, and after it to find orphaned
    # disks. A row is always created before its disk.
    thought_awake = list(rows.filter(status__in=AWAKE))
    running = provider.inventory()
    # Include every provider's rows, because `docker` and `swarm` see each other's containers.
    kept = Sandbox.objects.exclude(status=Sandbox.Status.DESTROYED)
    wanted = dict(kept.values_list("provider_id", "status"))

    mended: Counter[str] = Counter()
    for sandbox in thought_awake:
        try:
            if running.get(sandbox.provider_id, False) is False and not is_alive(sandbox):
                record_failure(sandbox, cause_of_loss(sandbox) or STOPPED)
                mended["found_dead"] += 1
        except SandboxError as error:
            logger.warning("The sandbox %s could not be checked: %s", sandbox.provider_id, error)
    seen = [sandbox.pk for sandbox in thought_awake if running.get(sandbox.provider_id)]
    Uptime.objects.filter(sandbox__in=seen, stopped_at=None).update(seen_at=timezone.now())
    at_rest = rows.exclude(status__in=AWAKE).filter(used_at__lt=timezone.now() - LONGEST_START)
    for provider_id, runs in running.items():
        if runs is None:
            continue  # Each question to its machine would only wait out a timeout.
        try:
            if provider_id not in wanted:
                provider.destroy(provider_id)
                mended["destroyed"] += 1
            elif (
                runs
                and wanted[provider_id] not in AWAKE
                and at_rest.filter(provider_id=provider_id).exists()
            ):
                provider.stop(provider_id)
                mended["stopped"] += 1
        except SandboxError as error:
            logger.warning("The stray sandbox %s stays for now: %s", provider_id, error)
    return mended
