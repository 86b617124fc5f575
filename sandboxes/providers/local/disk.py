"""The folders of one sandbox or courier, and what its processes are shown of them."""

import hashlib
import os
import shlex
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from django.conf import settings

from sandboxes import tools
from sandboxes.providers.environment import proxy_variables
from sandboxes.providers.local import bubblewrap
from sandboxes.providers.local.bubblewrap import Mount
from sandboxes.providers.local.processes import MARKER
from sandboxes.shell import SandboxError
from sandboxes.wrapped import Layout, brief

INSIDE = "/sandbox"
SYSTEM_PATH = "/opt/homebrew/bin:/usr/local/bin:/usr/bin:/bin:/usr/local/sbin:/usr/sbin:/sbin"
PROFILE = r"""# The system's profile may have replaced the sandbox's PATH.
export PATH="$FOUNDRY_PATH"
PS1='\W \$ '
"""


@dataclass(frozen=True)
class Disk:
    """Only the folders in `root` are mounted, so nothing inside can swap one for a link."""

    root: Path

    @property
    def isolated(self) -> bool:
        return bubblewrap.isolation().isolated

    @property
    def mark(self) -> str:
        """What tells this disk's processes from all others."""
        return hashlib.sha256(bytes(self.root)).hexdigest()[:32]

    def seen(self, name: str) -> str:
        return self.mount(name).target if self.isolated else str(self.root / name)

    def mount(self, name: str, *, writable: bool = False) -> Mount:
        return Mount(self.root / name, "/tmp" if name == "tmp" else f"{INSIDE}/{name}", writable)

    def layout(self, task: "Disk") -> Layout:
        return Layout(
            workspace=task.seen("workspace"),
            inbox=task.seen("inbox"),
            scratch=self.seen("scratch"),
            home=self.seen("home"),
            tmp=self.seen("tmp"),
            tools=f"{INSIDE}/tools" if self.isolated else str(settings.FOUNDRY_TOOLS),
        )

    def create(self) -> None:
        self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name in ("workspace", "inbox", "scratch", "home", "tmp", "bin"):
            (self.root / name).mkdir(exist_ok=True)
            # Whoever ran here last may have taken the permissions away.
            (self.root / name).chmod(0o755)

    def write_accounts(self) -> None:
        """ssh will not run as a user that it cannot look up."""
        uid, gid = bubblewrap.identity()
        account = f"agent:x:{uid}:{gid}::{self.seen('home')}:/bin/bash\n"
        (self.root / "passwd").write_text(account)
        (self.root / "group").write_text(f"agent:x:{gid}:\n")

    def write_node_commands(self) -> None:
        """The wheel's own `npm` and `npx` are copies of links, which do not run."""
        node = f"{INSIDE}/node" if self.isolated else str(tools.NODE)
        for name in ("node", "npm", "npx"):
            words = [f"{node}/bin/node"]
            words += [] if name == "node" else [f"{node}/{tools.NPM_SCRIPTS}/{name}-cli.js"]
            script = self.root / "bin" / name
            script.write_bytes(os.fsencode(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n'))
            script.chmod(0o755)

    def write_profile(self) -> None:
        """Exclusively, so that this neither replaces someone's own nor follows a link."""
        with suppress(FileExistsError), (self.root / "home/.profile").open("x") as profile:
            profile.write(PROFILE)

    def environment(self) -> dict[str, str]:
        return {
            "HOME": self.seen("home"),
            "TMPDIR": self.seen("tmp"),
            "PATH": SYSTEM_PATH,
            "LANG": "C.UTF-8",
            "SHELL": "/bin/bash",
            MARKER: self.mark,
            **proxy_variables(),
        }

    def confinement(self, mounts: Sequence[Mount], *options: str) -> list[str]:
        """The words to put before a command that runs on this disk."""
        if not self.isolated:
            return []
        own = [self.mount(name, writable=True) for name in ("home", "scratch", "tmp")]
        own += [Mount(self.root / name, f"/etc/{name}") for name in ("passwd", "group")]
        return bubblewrap.command([*own, *mounts], *options)


def remove_tree(root: Path) -> None:
    """Remove a folder whatever its permissions and its depth, following no link."""
    if not root.exists():
        return
    # `shutil.rmtree` recurses, so a deep enough tree defeats it.
    remove = ["rm", "-rf", "--", str(root)]
    if subprocess.run(remove, capture_output=True).returncode:
        subprocess.run(["chmod", "-R", "u+rwX", str(root)], capture_output=True)
        if complaint := subprocess.run(remove, capture_output=True).stderr:
            raise SandboxError(f"Cannot remove {root}: {brief(complaint.decode(errors='replace'))}")


@contextmanager
def explaining_os_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SandboxError(f"The sandbox's disk cannot be used: {error}") from error
