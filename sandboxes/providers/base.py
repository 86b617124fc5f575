"""What a provider must do. `tests/sandboxes/test_contract.py` holds every provider to it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Protocol

from sandboxes.endpoint import Endpoint
from sandboxes.shell import SandboxError, Shell
from sandboxes.wrapped import Layout

Progress = Callable[[str], None]
# Whether each disk has processes. None for one on a machine that does not answer.
Inventory = Mapping[str, bool | None]


class TemplateGone(SandboxError):
    """The template that a disk was to be made from is not there."""


@dataclass(frozen=True)
class Isolation:
    isolated: bool
    reason: str
    remedy: str = field(default="", compare=False)  # for the operator; it may have several lines


class SandboxProvider(Protocol):
    """Keeps disks and runs daemons on them. Every method can safely be repeated.

    An empty `image` is the server's own. A provider that has no images ignores it.
    """

    has_images: bool

    def isolation(self) -> Isolation:
        """Whether sandboxes are kept apart from the server, and a sentence that says why."""

    def reaches_server_paths(self) -> bool:
        """Whether couriers can be given folders of the server."""

    def layout(self, provider_id: str) -> Layout:
        """The sandbox's folders, as seen inside."""

    def is_equipped(self, agent: str, image: str) -> bool:
        """Whether a sandbox with this agent can start without a download or a build."""

    def equip(self, agent: str, image: str, progress: Progress) -> None:
        """Install, pull or build what `is_equipped` misses."""

    def image_identity(self, image: str) -> str:
        """A value that changes whenever disks made earlier no longer suit a new sandbox."""

    def start(self, provider_id: str, *, image: str = "", template: str = "") -> Endpoint:
        """Return the healthy daemon, first starting one if there is none.

        If there is no disk either, it is made: empty, or as a copy of the template.
        """

    def has_disk(self, provider_id: str) -> bool:
        """False only if the disk is certainly gone. Raises if the provider cannot tell."""

    def cause_of_loss(self, provider_id: str) -> str:
        """A sentence on why its processes died, such as lack of memory, if that is known."""

    def inventory(self) -> Inventory:
        """This installation's disks. Raises if it cannot tell which there are."""

    def is_current(self, provider_id: str) -> bool:
        """Whether the daemon was started as `layout` and `isolation` now describe it."""

    def stop(self, provider_id: str) -> None:
        """End every process and keep the disk."""

    def destroy(self, provider_id: str) -> None:
        """End every process and remove the disk."""

    def save_template(self, provider_id: str, name: str) -> None:
        """Keep a copy of a stopped sandbox's disk. The name is of lower-case letters and digits."""

    def templates(self) -> set[str]:
        """The names of this installation's whole templates."""

    def delete_template(self, name: str) -> None:
        """Delete a template. Sandboxes that were made from it are not affected."""

    def courier(
        self,
        provider_id: str | None,
        *,
        writable_workspace: bool,
        readable: Sequence[str],
        writable: Sequence[str],
    ) -> AbstractContextManager[Shell]:
        """See `sandboxes.courier.courier`."""
