"""The folders of one sandbox or courier, and the paths at which its processes see them."""

import hashlib
import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from django.conf import settings

from sandboxes import tools
from sandboxes.providers.environment import proxy_variables
from sandboxes.providers.global_installs import COREPACK, launcher
from sandboxes.providers.local import bubblewrap
from sandboxes.providers.local.bubblewrap import Mount
from sandboxes.providers.local.processes import MARKER
from sandboxes.scripts import read_script
from sandboxes.shell import SandboxError
from sandboxes.wrapped import Layout, brief

INSIDE = "/sandbox"
SYSTEM_PATH = "/opt/homebrew/bin:/usr/local/bin:/usr/bin:/bin:/usr/local/sbin:/usr/sbin:/sbin"
PROFILE = read_script(__file__, "profile")


@dataclass(frozen=True)
class Disk:
    """`root` itself is not mounted, so no process inside can replace its folders with links."""

    root: Path

    @property
    def isolated(self) -> bool:
        return bubblewrap.isolation().isolated

    @property
    def mark(self) -> str:
        """The value of `MARKER` in the environment of this disk's processes."""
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
        for name in ("workspace", "inbox", "scratch", "home", "tmp", "bin", "etc"):
            (self.root / name).mkdir(exist_ok=True)
            # An earlier command may have removed the permissions.
            (self.root / name).chmod(0o755)

    def write_accounts(self) -> None:
        """Write `passwd` and `group`, because ssh refuses a user that it cannot look up."""
        uid, gid = bubblewrap.identity()
        account = f"agent:x:{uid}:{gid}::{self.seen('home')}:/bin/bash\n"
        (self.root / "passwd").write_text(account)
        (self.root / "group").write_text(f"agent:x:{gid}:\n")

    def write_node_commands(self) -> None:
        """Write launchers, because the wheel's `npm` and `npx` are copied links that fail."""
        node = f"{INSIDE}/node" if self.isolated else str(tools.NODE)
        program = f"{node}/bin/node"
        corepack = f"{node}/lib/node_modules/corepack/dist/corepack.js"
        scripts = {
            "node": launcher([program]),
            "npm": launcher([program, f"{node}/{tools.NPM_SCRIPTS}/npm-cli.js"]),
            "npx": launcher([program, f"{node}/{tools.NPM_SCRIPTS}/npx-cli.js"]),
            "corepack": launcher([program, corepack], first=COREPACK),
        }
        for name, text in scripts.items():
            (script := self.root / "bin" / name).write_bytes(os.fsencode(text))
            script.chmod(0o755)

    def write_profile(self) -> None:
        """Create `.profile` only if it is absent, to keep a user's own and follow no link."""
        with suppress(FileExistsError), (self.root / "home/.profile").open("x") as profile:
            profile.write(PROFILE)

    def environment(self, *, own_network: bool = False) -> dict[str, str]:
        return {
            "HOME": self.seen("home"),
            "TMPDIR": self.seen("tmp"),
            "PATH": SYSTEM_PATH,
            "LANG": "C.UTF-8",
            "SHELL": "/bin/bash",
            MARKER: self.mark,
            **proxy_variables(own_network=own_network),
        }

    def confinement(
        self, mounts: Sequence[Mount], *options: str, own_network: bool = False
    ) -> list[str]:
        """The arguments to put before a command to confine it to this disk."""
        if not self.isolated:
            return []
        own = [self.mount(name, writable=True) for name in ("home", "scratch", "tmp")]
        own += [Mount(self.root / name, f"/etc/{name}") for name in ("passwd", "group")]
        return bubblewrap.command([*own, *mounts], *options, own_network=own_network)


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
