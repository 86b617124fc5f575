"""Measures the disks of local sandboxes, from outside them."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

from foundry.core.reserve import free_at
from sandboxes.providers.local.disk import explaining_os_errors
from sandboxes.providers.space import SECONDS_TO_MEASURE, total_of_du
from sandboxes.shell import SandboxError


@dataclass(frozen=True)
class LocalFileSystem:
    folder: Path
    name = "The server’s disk"
    shortest_pause = 0.25

    def free(self) -> int:
        with explaining_os_errors():
            return free_at(self.folder)

    def used_by(self, provider_id: str) -> int:
        try:
            with explaining_os_errors():
                done = subprocess.run(
                    ["du", "-skcx", "--", self.folder / provider_id],
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    timeout=SECONDS_TO_MEASURE,
                )
        except subprocess.TimeoutExpired:
            raise SandboxError("The sandbox has too many files to measure.") from None
        return total_of_du(done.stdout)
