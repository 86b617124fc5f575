from collections.abc import Sequence
from contextlib import AbstractContextManager

from django.conf import settings

from sandboxes.models import Sandbox
from sandboxes.providers import provider_named
from sandboxes.shell import SandboxLost, Shell


def courier(
    sandbox: Sandbox | None,
    *,
    writable_workspace: bool = False,
    readable: Sequence[str] = (),
    writable: Sequence[str] = (),
) -> AbstractContextManager[Shell]:
    """Open a throwaway sandbox. No agent has run in it, so it may hold a git credential.

    It sees the sandbox's workspace and inbox at the same paths as the sandbox does, whether or not
    that is running, and can write to the inbox. Without a sandbox both are empty folders of its
    own. `readable` and `writable` are paths on the server, which it sees under the same names.
    """
    if sandbox and sandbox.status == Sandbox.Status.DESTROYED:
        raise SandboxLost("The sandbox has been destroyed.")
    provider = provider_named(sandbox.provider if sandbox else settings.FOUNDRY_SANDBOX_PROVIDER)
    return provider.courier(
        sandbox.provider_id if sandbox else None,
        writable_workspace=writable_workspace,
        readable=readable,
        writable=writable,
    )
