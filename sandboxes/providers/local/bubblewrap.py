"""Builds bubblewrap command lines, and finds out whether they work here."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from django.conf import settings

from sandboxes.providers.base import Isolation
from sandboxes.providers.local.obstacles import USE_DOCKER, explain_refusal
from sandboxes.shell import SandboxError
from sandboxes.wrapped import brief

NON_ROOT_IDS = (1000, 1000)
PROGRAMS = ["/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32"]
# These are listed one by one, because the rest of /etc holds keys and passwords.
CONFIGURATION = """
    alternatives ld.so.cache ld.so.conf ld.so.conf.d os-release localtime timezone terminfo inputrc
    fonts mime.types java* python3* hosts host.conf resolv.conf nsswitch.conf gai.conf protocols
    services ca-certificates crypto-policies ssl/certs ssl/cert.pem ssl/ca-bundle.pem
    ssl/openssl.cnf pki/ca-trust pki/tls/certs pki/tls/cert.pem pki/tls/openssl.cnf
"""


@dataclass(frozen=True)
class Mount:
    source: Path
    target: str
    writable: bool = False


def isolation() -> Isolation:
    if settings.FOUNDRY_BUBBLEWRAP == "off":
        remedy = f"Unset FOUNDRY_BUBBLEWRAP, or {USE_DOCKER}."
        return Isolation(False, "Bubblewrap is turned off by FOUNDRY_BUBBLEWRAP.", remedy)
    return probe(shutil.which("bwrap"))


@cache
def probe(program: str | None) -> Isolation:
    """Try bubblewrap, because some hosts install it but forbid the namespaces that it needs."""
    if not program:
        install = "Install it (apt install bubblewrap) and restart Foundry, or"
        remedy = f"{install if sys.platform == 'linux' else 'Install Docker, and'} {USE_DOCKER}."
        return Isolation(
            False, "Bubblewrap is not installed. It is available on Linux only.", remedy
        )
    try:
        trial = subprocess.run([*command([]), "/bin/true"], env={}, capture_output=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired) as error:
        return explain_refusal(program, brief(str(error)))
    if trial.returncode:
        return explain_refusal(program, brief(trial.stderr.decode(errors="replace")))
    return Isolation(True, "Sandboxes run under bubblewrap.")


def network_isolation() -> Isolation:
    found = isolation()
    return _probe_network() if found.isolated else found


@cache
def _probe_network() -> Isolation:
    """A network namespace can be forbidden where the other namespaces are not."""
    argv = [*command([], own_network=True), "/bin/true"]
    try:
        trial = subprocess.run(argv, env={}, capture_output=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired) as error:
        return explain_refusal(argv[0], brief(str(error)))
    if trial.returncode:
        return explain_refusal(argv[0], brief(trial.stderr.decode(errors="replace")))
    return Isolation(True, "Bubblewrap can give a sandbox a network of its own.")


def command(mounts: Sequence[Mount], *options: str, own_network: bool = False) -> list[str]:
    """The arguments to put before a command so that it sees only system programs and `mounts`."""
    network = [] if own_network else ["--share-net"]
    words = [shutil.which("bwrap") or "bwrap", "--unshare-all", *network, *options]
    if (ids := identity()) != (os.getuid(), os.getgid()):
        words += _as_user(*ids)
    words += ["--cap-drop", "ALL", "--proc", "/proc", "--dev", "/dev"]
    home = Path(settings.FOUNDRY_HOME).resolve()
    private = _private_folders(home)
    for mount in [*_system(), *mounts]:
        source = os.path.realpath(mount.source)
        if source == str(home):
            raise SandboxError(f"{home} holds Foundry's own data, so no sandbox can be given it.")
        words += ["--bind" if mount.writable else "--ro-bind", str(mount.source), mount.target]
        # A private folder can lie inside a mount such as /usr. An empty one covers it.
        for folder in private:
            if str(folder).startswith(f"{source.rstrip('/')}/"):
                words += ["--tmpfs", str(mount.target / folder.relative_to(source))]
    return [*words, "--remount-ro", "/", "--"]


@cache
def identity() -> tuple[int, int]:
    """The user and group ids inside. Root is avoided, because Codex's own sandbox fails as root."""
    own, program = (os.getuid(), os.getgid()), shutil.which("bwrap")
    if own[0] != 0 or program is None:
        return own
    # Another id needs a user namespace. Where those are forbidden, root can still run as itself.
    trial = [program, *_as_user(*NON_ROOT_IDS), "--ro-bind", "/", "/", "/bin/true"]
    with suppress(OSError, subprocess.SubprocessError):
        subprocess.run(trial, env={}, capture_output=True, timeout=60, check=True)
        return NON_ROOT_IDS
    return own


def _as_user(uid: int, gid: int) -> list[str]:
    return ["--unshare-user", "--uid", str(uid), "--gid", str(gid)]


def _system() -> list[Mount]:
    paths = [Path(name) for name in PROGRAMS]
    paths += [path for pattern in CONFIGURATION.split() for path in Path("/etc").glob(pattern)]
    logins = Path("/etc").glob("java*/management/*.password")
    return [
        *(Mount(path, str(path)) for path in paths if path.exists()),
        *(Mount(Path(os.devnull), str(path)) for path in logins if not path.is_symlink()),
    ]


def _private_folders(home: Path) -> list[Path]:
    """Foundry's home and the user's."""
    user_home = Path(os.path.expanduser("~")).resolve()  # noqa: PTH111 - this one cannot raise
    # A service account's home can be /usr/sbin.
    folders = [home] if user_home.name in ("bin", "sbin") else [home, user_home]
    return list(filter(Path.is_dir, folders))
