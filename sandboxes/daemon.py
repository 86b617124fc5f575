"""Builds the endpoint and the shell of a sandbox from its row."""

from foundry.core.secrets import unseal
from sandboxes.daemon_shell import DaemonShell, set_limits
from sandboxes.endpoint import Endpoint
from sandboxes.models import Sandbox
from sandboxes.providers import provider_named

__all__ = ["DaemonShell", "endpoint_of", "set_limits", "shell_of"]


def endpoint_of(sandbox: Sandbox) -> Endpoint:
    return Endpoint(sandbox.address, unseal(sandbox.sealed_token))


def shell_of(sandbox: Sandbox) -> DaemonShell:
    """A shell for the daemon that the row names. After a restart, ask for a new one."""
    layout = provider_named(sandbox.provider).layout(sandbox.provider_id)
    return DaemonShell(endpoint_of(sandbox), layout)
