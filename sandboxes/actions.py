"""A sandbox's lifecycle. All but `create_sandbox` do I/O, so they belong outside transactions."""

from uuid import uuid4

from django.conf import settings

from foundry.core.secrets import seal
from sandboxes.daemon import endpoint_of, set_limits
from sandboxes.models import Sandbox
from sandboxes.providers import provider_named
from sandboxes.shell import SandboxError


def create_sandbox() -> Sandbox:
    key = uuid4()
    return Sandbox.objects.create(
        id=key, provider=settings.FOUNDRY_SANDBOX_PROVIDER, provider_id=key.hex
    )


def start_sandbox(sandbox: Sandbox) -> None:
    """Have a healthy daemon run on the sandbox's disk, replacing a dead or frozen one."""
    provider = provider_named(sandbox.provider)
    try:
        endpoint = provider.start(sandbox.provider_id)
        set_limits(endpoint)
    except SandboxError as error:
        _record(sandbox, Sandbox.Status.FAILED, error=str(error))
        raise
    _record(sandbox, Sandbox.Status.RUNNING, address=endpoint.address, token=endpoint.token)
    # Checked afterwards, which also covers a sandbox that was destroyed while it started.
    if sandbox.status == Sandbox.Status.DESTROYED:
        provider.destroy(sandbox.provider_id)
        raise SandboxError("The sandbox has been destroyed.")


def is_alive(sandbox: Sandbox) -> bool:
    provider = provider_named(sandbox.provider)
    return provider.is_current(sandbox.provider_id) and endpoint_of(sandbox).is_healthy()


def stop_sandbox(sandbox: Sandbox) -> None:
    provider_named(sandbox.provider).stop(sandbox.provider_id)
    _record(sandbox, Sandbox.Status.ASLEEP)


def destroy_sandbox(sandbox: Sandbox) -> None:
    _record(sandbox, Sandbox.Status.DESTROYED)
    provider_named(sandbox.provider).destroy(sandbox.provider_id)


def _record(
    sandbox: Sandbox, status: Sandbox.Status, *, address: str = "", token: str = "", error: str = ""
) -> None:
    Sandbox.objects.filter(pk=sandbox.pk).exclude(status=Sandbox.Status.DESTROYED).update(
        status=status, address=address, sealed_token=seal(token), error=error
    )
    sandbox.refresh_from_db(fields=["status", "address", "sealed_token", "error"])
