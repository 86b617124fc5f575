"""A sandbox's lifecycle. All but `create_sandbox` do I/O, so they belong outside transactions."""

from uuid import uuid4

from django.conf import settings
from django.db import transaction
from django.db.models import F
from django.utils import timezone

from foundry.core import live
from foundry.core.events import emit
from foundry.core.secrets import seal
from sandboxes.daemon import endpoint_of, set_limits
from sandboxes.models import DISK_WATCHERS, Sandbox
from sandboxes.providers import provider_named
from sandboxes.providers.base import Progress, SandboxProvider
from sandboxes.shell import SandboxError


def create_sandbox(*, image: str = "", template: str = "") -> Sandbox:
    key = uuid4()
    return Sandbox.objects.create(
        id=key,
        provider=settings.FOUNDRY_SANDBOX_PROVIDER,
        provider_id=key.hex,
        image=image,
        template=template,
    )


def start_sandbox(sandbox: Sandbox) -> None:
    """Start a daemon on the sandbox's disk, unless a healthy one is running there."""
    provider = provider_named(sandbox.provider)
    # Reconciling skips a recently used sandbox, so it spares processes that the row lacks so far.
    Sandbox.objects.filter(pk=sandbox.pk).update(used_at=timezone.now())
    try:
        endpoint = provider.start(
            sandbox.provider_id, image=sandbox.image, template=sandbox.template
        )
        set_limits(endpoint)
    except SandboxError as error:
        _record(sandbox, Sandbox.Status.FAILED, error=str(error))
        raise
    _record(sandbox, Sandbox.Status.RUNNING, address=endpoint.address, token=endpoint.token)
    # This check comes last, to also catch a sandbox that was destroyed while it started.
    if sandbox.status == Sandbox.Status.DESTROYED:
        provider.destroy(sandbox.provider_id)
        raise SandboxError("The sandbox has been destroyed.")


def is_alive(sandbox: Sandbox) -> bool:
    provider = provider_named(sandbox.provider)
    return provider.is_current(sandbox.provider_id) and endpoint_of(sandbox).is_healthy()


def has_disk(sandbox: Sandbox) -> bool:
    return provider_named(sandbox.provider).has_disk(sandbox.provider_id)


def has_remains(sandbox: Sandbox) -> bool:
    return sandbox.provider_id in provider_named(sandbox.provider).inventory()


def cause_of_loss(sandbox: Sandbox) -> str:
    return provider_named(sandbox.provider).cause_of_loss(sandbox.provider_id)


def stop_sandbox(sandbox: Sandbox) -> None:
    provider_named(sandbox.provider).stop(sandbox.provider_id)
    _record(sandbox, Sandbox.Status.ASLEEP)


def destroy_sandbox(sandbox: Sandbox) -> None:
    _record(sandbox, Sandbox.Status.DESTROYED)
    provider_named(sandbox.provider).destroy(sandbox.provider_id)


def record_failure(sandbox: Sandbox, error: str) -> None:
    """Mark a dead sandbox as failed, unless it was started or stopped since its row was read."""
    with transaction.atomic():
        rows = Sandbox.objects.select_for_update(no_key=True)
        if rows.filter(pk=sandbox.pk, status=sandbox.status, used_at=sandbox.used_at).exists():
            # Its uptime ends when it was last seen, since the machine may have been off for days.
            if sandbox.uptimes.filter(stopped_at=None).update(stopped_at=F("seen_at")):
                emit("sandbox.stopped", sandbox)
            _record(sandbox, Sandbox.Status.FAILED, error=error)


def has_images() -> bool:
    return _provider().has_images


def is_equipped(agent: str, image: str) -> bool:
    return _provider().is_equipped(agent, image)


def equip(agent: str, image: str, progress: Progress) -> None:
    _provider().equip(agent, image, progress)


def image_identity(image: str) -> str:
    return f"{settings.FOUNDRY_SANDBOX_PROVIDER} {_provider().image_identity(image)}"


def save_template(sandbox: Sandbox, name: str) -> None:
    """Stop the sandbox, and keep a copy of its disk that new ones can start from."""
    stop_sandbox(sandbox)
    provider_named(sandbox.provider).save_template(sandbox.provider_id, name)


def templates() -> set[str]:
    return _provider().templates()


def delete_template(name: str) -> None:
    _provider().delete_template(name)


def _provider() -> SandboxProvider:
    return provider_named(settings.FOUNDRY_SANDBOX_PROVIDER)


@transaction.atomic
def _record(
    sandbox: Sandbox, status: Sandbox.Status, *, address: str = "", token: str = "", error: str = ""
) -> None:
    now, running = timezone.now(), status == Sandbox.Status.RUNNING
    row = Sandbox.objects.filter(pk=sandbox.pk).exclude(status=Sandbox.Status.DESTROYED)
    changes = {"status": status, "address": address, "sealed_token": seal(token), "error": error}
    # The template is cleared, so that a lost disk is not silently replaced by a copy of it.
    changed = row.update(**changes, **({"template": "", "used_at": now} if running else {}))
    sandbox.refresh_from_db()
    if changed and running:
        sandbox.uptimes.get_or_create(stopped_at=None)
        live.publish(DISK_WATCHERS, "wake")
    elif sandbox.uptimes.filter(stopped_at=None).update(stopped_at=now):
        emit("sandbox.stopped", sandbox)
