"""A sandbox that belongs to no task, and is gone afterwards."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path

from django.conf import settings

from sandboxes.daemon_shell import DaemonShell, set_limits
from sandboxes.installation import installation_id
from sandboxes.models import Sandbox
from sandboxes.providers import provider_named
from sandboxes.providers.local.courier import CourierShell
from sandboxes.providers.local.disk import Disk, explaining_os_errors, remove_tree
from sandboxes.providers.local.furnishing import furnish
from sandboxes.providers.local.processes import end_marked
from sandboxes.shell import Shell


def trial_sandbox() -> AbstractContextManager[Shell]:
    return _local() if settings.FOUNDRY_SANDBOX_PROVIDER == "local" else _of_provider()


@contextmanager
def _local() -> Iterator[Shell]:
    """It is a task's in all but the daemon, so it needs no home, database or download."""
    with explaining_os_errors():
        disk = Disk(Path(tempfile.mkdtemp(prefix="foundry-doctor-")))
    try:
        with explaining_os_errors():
            disk.create()
            entry, variables = furnish(disk, [], "--die-with-parent")
        shell = CourierShell(disk, disk, [], variables, entry=entry if disk.isolated else [])
        with closing(shell):
            yield shell
    finally:
        end_marked(disk.mark)
        remove_tree(disk.root)


@contextmanager
def _of_provider() -> Iterator[Shell]:
    """The id is always the same, so that a run removes what a killed one has left."""
    name = settings.FOUNDRY_SANDBOX_PROVIDER
    provider, key = provider_named(name), f"doctor {installation_id()}"
    provider_id = hashlib.sha256(key.encode()).hexdigest()[:32]
    # A running server destroys a sandbox that has no row, and stops one that stays "starting".
    rows = Sandbox.objects.filter(provider_id=provider_id)
    rows.delete()
    Sandbox.objects.create(provider=name, provider_id=provider_id)
    try:
        provider.destroy(provider_id)
        set_limits(endpoint := provider.start(provider_id))
        yield DaemonShell(endpoint, provider.layout(provider_id))
    finally:
        rows.delete()
        provider.destroy(provider_id)
