"""What a provider must do. `tests/sandboxes/test_contract.py` holds every provider to it."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

from sandboxes.endpoint import Endpoint
from sandboxes.shell import Shell
from sandboxes.wrapped import Layout


@dataclass(frozen=True)
class Isolation:
    isolated: bool
    reason: str


class Provider(Protocol):
    """Keeps disks and runs daemons on them. Every method can safely be repeated."""

    def isolation(self) -> Isolation:
        """Whether sandboxes are kept apart from the server, and a sentence that says why."""

    def layout(self, provider_id: str) -> Layout:
        """The sandbox's folders, as seen inside."""

    def start(self, provider_id: str) -> Endpoint:
        """Return the healthy daemon, first starting one, and making the disk, if there is none."""

    def is_current(self, provider_id: str) -> bool:
        """Whether the daemon was started as `layout` and `isolation` now describe it."""

    def stop(self, provider_id: str) -> None:
        """End every process and keep the disk."""

    def destroy(self, provider_id: str) -> None:
        """End every process and remove the disk."""

    def courier(
        self,
        provider_id: str | None,
        *,
        writable_workspace: bool,
        readable: Sequence[str],
        writable: Sequence[str],
    ) -> AbstractContextManager[Shell]:
        """See `sandboxes.courier.courier`."""
