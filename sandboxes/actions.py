"""A sandbox's lifecycle. All but `create_sandbox` do I/O, so they belong outside transactions."""

import secrets
from contextlib import suppress
from typing import Any
from uuid import uuid4

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import F
from django.utils import timezone

from foundry.core import live
from foundry.core.events import emit
from foundry.core.secrets import seal, unseal
from sandboxes.daemon import endpoint_of, set_limits
from sandboxes.endpoint import Endpoint
from sandboxes.gateway_client import gateway_of
from sandboxes.models import AWAKE, DISK_WATCHERS, Sandbox
from sandboxes.providers import provider_named
from sandboxes.providers.base import Progress, SandboxProvider
from sandboxes.providers.gateways import FORWARDER_PORT, HasGateway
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
    """Start a daemon on the sandbox's disk, unless a healthy one runs there with its network."""
    provider, row = provider_named(sandbox.provider), Sandbox.objects.filter(pk=sandbox.pk)
    # Reconciling skips a recently used sandbox, so it spares processes that the row lacks so far.
    row.update(used_at=timezone.now())
    emit("sandbox.starting", sandbox)
    own_network, before = sandbox.own_network, row.filter(status__in=AWAKE).first()
    try:
        if before and is_outdated(before, own_network=own_network):
            provider.stop(sandbox.provider_id)
            before = None
        endpoint = _start_daemon(sandbox)
        set_limits(endpoint)
        # The agents in a daemon that was already running hold its token.
        if before and before.address == endpoint.address and _has_token(before):
            gateway: dict[str, Any] = {"sealed_gateway_token": before.sealed_gateway_token}
        else:
            gateway = _new_gateway_access(sandbox)
    except SandboxError as error:
        _record(sandbox, Sandbox.Status.FAILED, error=str(error))
        raise
    gateway["own_network"] = own_network
    if not (before and before.address == endpoint.address):
        gateway["supervisor_port"] = 0
    _record(
        sandbox, Sandbox.Status.RUNNING, address=endpoint.address, token=endpoint.token, **gateway
    )
    # This check comes last, to also catch a sandbox that was destroyed while it started.
    if sandbox.status == Sandbox.Status.DESTROYED:
        provider.destroy(sandbox.provider_id)
        raise SandboxError("The sandbox has been destroyed.")
    emit("sandbox.started", sandbox)


def is_outdated(sandbox: Sandbox, *, own_network: bool) -> bool:
    """Whether a running sandbox has the other kind of network, or is from before its gateway."""
    has_gateway = isinstance(provider_named(sandbox.provider), HasGateway)
    return sandbox.own_network != own_network or (has_gateway and not sandbox.sealed_gateway_token)


def move_gateway_port(sandbox: Sandbox) -> None:
    """Another program has taken the port, and may have been sent the token. Replace both."""
    row = Sandbox.objects.filter(pk=sandbox.pk, sealed_gateway_token=sandbox.sealed_gateway_token)
    if sandbox.gateway_port != FORWARDER_PORT:
        row.update(**_new_gateway_access(sandbox))


def _start_daemon(sandbox: Sandbox) -> Endpoint:
    provider = provider_named(sandbox.provider)
    name, image, template = sandbox.provider_id, sandbox.image, sandbox.template
    if not sandbox.own_network:
        return provider.start(name, image=image, template=template)
    if not isinstance(provider, HasGateway):
        raise SandboxError("This server’s sandbox provider has only the network “open”.")
    return provider.start(name, image=image, template=template, own_network=True)


def _has_token(sandbox: Sandbox) -> bool:
    with suppress(ValidationError):  # It was sealed under another secret key.
        return bool(unseal(sandbox.sealed_gateway_token))
    return False


def _new_gateway_access(sandbox: Sandbox) -> dict[str, Any]:
    if not isinstance(provider := provider_named(sandbox.provider), HasGateway):
        return {}
    return {
        "sealed_gateway_token": seal(f"foundry-{secrets.token_hex(24)}"),
        "gateway_port": provider.gateway_port(own_network=sandbox.own_network),
    }


def _revoke_grant(sandbox: Sandbox) -> None:
    """A gateway that misses this is sent all its grants within a minute, or has lost them."""
    with suppress(SandboxError):
        gateway_of(sandbox).send_fresh(lambda: {"grants": {sandbox.provider_id: None}})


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
    _revoke_grant(sandbox)


def destroy_sandbox(sandbox: Sandbox) -> None:
    _record(sandbox, Sandbox.Status.DESTROYED)
    _revoke_grant(sandbox)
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
            transaction.on_commit(lambda: _revoke_grant(sandbox))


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
    sandbox: Sandbox,
    status: Sandbox.Status,
    *,
    address: str = "",
    token: str = "",
    error: str = "",
    **more: Any,
) -> None:
    now, running = timezone.now(), status == Sandbox.Status.RUNNING
    row = Sandbox.objects.filter(pk=sandbox.pk).exclude(status=Sandbox.Status.DESTROYED)
    changes = {"status": status, "address": address, "sealed_token": seal(token), "error": error}
    changes |= more if running else {"sealed_gateway_token": ""}
    changes |= {"sealed_exports": ""} if status == Sandbox.Status.DESTROYED else {}
    # The template is cleared, so that a lost disk is not silently replaced by a copy of it.
    changed = row.update(**changes, **({"template": "", "used_at": now} if running else {}))
    sandbox.refresh_from_db()
    if changed and running:
        sandbox.uptimes.get_or_create(stopped_at=None)
        live.publish(DISK_WATCHERS, "wake")
    elif sandbox.uptimes.filter(stopped_at=None).update(stopped_at=now):
        emit("sandbox.stopped", sandbox)
