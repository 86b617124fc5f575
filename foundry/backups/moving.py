"""Updates restored rows that still refer to the home that was backed up."""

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
    """Forget the original server's daemons and containers, which may still be running.

    Each task then finds its disk missing, and builds a new sandbox from its snapshot.
    """
    Installation.objects.all().delete()
    existing = Sandbox.objects.exclude(status=Sandbox.Status.DESTROYED)
    # A local sandbox's id names a folder in this home, so it cannot reach the original.
    for pk in list(existing.exclude(provider="local").values_list("pk", flat=True)):
        existing.filter(pk=pk).update(provider_id=uuid4().hex)
    existing.filter(status__in=AWAKE).update(status=Sandbox.Status.ASLEEP)
    existing.update(address="", sealed_token="", sealed_gateway_token="")
    for uptime in Uptime.objects.filter(stopped_at=None).select_related("sandbox"):
        uptime.stopped_at = max(uptime.started_at, manifest.created_at)
        uptime.save(update_fields=["stopped_at"])
        emit("sandbox.stopped", uptime.sandbox)
