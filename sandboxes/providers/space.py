"""What a provider offers so that Foundry can limit the disk space of its sandboxes."""

from typing import Protocol, runtime_checkable

from foundry.core.reserve import describe_shortage, reserve
from sandboxes.shell import SandboxError

SECONDS_TO_MEASURE = 60


class FileSystem(Protocol):
    """Holds the disks of sandboxes. Two values for the same one are equal, and hash alike."""

    @property
    def name(self) -> str:
        """What users call it at the start of a sentence."""

    @property
    def shortest_pause(self) -> float:
        """The least number of seconds between two calls of `free` by the watchdog."""

    def free(self) -> int | None:
        """The free bytes, or None if there is no way to tell."""

    def used_by(self, provider_id: str) -> int:
        """The bytes that a sandbox takes up. This visits each of its files."""


@runtime_checkable
class Metered(Protocol):
    """The sandboxes of a provider that lacks this method have no disk limit."""

    def file_system_of(self, provider_id: str) -> FileSystem: ...


def require_room(file_system: FileSystem) -> None:
    """Refuse to make a disk or a template while less than the reserve is free."""
    if reserve() and (free := file_system.free()) is not None and free < reserve():
        raise SandboxError(
            f"{describe_shortage(file_system.name, free)} Archive some tasks, or ask the "
            "administrator to free some space. Then try again."
        )


def total_of_du(output: bytes) -> int:
    """Read the bytes from `du -skc`. Its status is of no use: it fails if a file vanishes."""
    kibibytes = output.strip().rpartition(b"\n")[2].partition(b"\t")[0]
    if not kibibytes.isdigit():
        raise SandboxError("The sandbox's disk cannot be measured.")
    return int(kibibytes) * 1024
