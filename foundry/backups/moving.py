"""What restored rows say about the old home, and is not true of the new one."""

from pathlib import Path
from uuid import uuid4

from django.conf import settings

from foundry.backups.format import DEMOS, Manifest
from foundry.core.events import emit
from organizations.models import Repository
from sandboxes.models import AWAKE, Installation, Sandbox, Uptime


def move_demos(manifest: Manifest) -> None:
    old, new = (f"{Path(home, DEMOS)}/" for home in (manifest.home, settings.FOUNDRY_HOME))
    for demo in Repository.objects.filter(is_demo=True, url__startswith=old):
        demo.url = new + demo.url.removeprefix(old)
        demo.save(update_fields=["url"])


def leave_sandboxes_behind(manifest: Manifest) -> None:
    """The original may still be running, so forget every way to its daemons and containers.

    Each task then finds its disk missing, and builds another from its archive.
    """
    Installation.objects.all().delete()
    existing = Sandbox.objects.exclude(status=Sandbox.Status.DESTROYED)
    # A local sandbox's id is a folder in this home, which nobody else can have.
    for pk in list(existing.exclude(provider="local").values_list("pk", flat=True)):
        existing.filter(pk=pk).update(provider_id=uuid4().hex)
    existing.filter(status__in=AWAKE).update(status=Sandbox.Status.ASLEEP)
    existing.update(address="", sealed_token="")
    for uptime in Uptime.objects.filter(stopped_at=None).select_related("sandbox"):
        uptime.stopped_at = max(uptime.started_at, manifest.created_at)
        uptime.save(update_fields=["stopped_at"])
        emit("sandbox.stopped", uptime.sandbox)
