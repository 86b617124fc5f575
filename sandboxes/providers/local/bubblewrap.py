"""Builds bubblewrap command lines, and finds out whether they work here."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from django.conf import settings

from sandboxes.providers.base import Isolation
from sandboxes.providers.local.obstacles import USE_DOCKER, explain_refusal
from sandboxes.shell import SandboxError
from sandboxes.wrapped import brief

STAND_IN = (1000, 1000)
PROGRAMS = ["/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/libx32"]
# By name, because the rest of /etc holds keys and passwords that the server's user can read.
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
    """Some hosts have bubblewrap installed, but forbid the namespaces that it needs."""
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


def command(mounts: Sequence[Mount], *options: str) -> list[str]:
    """The words to put before a command, for it to see only the system's programs and `mounts`."""
    words = [shutil.which("bwrap") or "bwrap", "--unshare-all", "--share-net", *options]
    if (ids := identity()) != (os.getuid(), os.getgid()):
        words += _as_user(*ids)
    words += ["--cap-drop", "ALL", "--proc", "/proc", "--dev", "/dev"]
    for mount in [*_system(), *mounts]:
        words += ["--bind" if mount.writable else "--ro-bind", str(mount.source), mount.target]
        for target in _private_within(mount):
            words += ["--tmpfs", target]
    return [*words, "--remount-ro", "/", "--"]


@cache
def identity() -> tuple[int, int]:
    """The user and group ids inside. Codex cannot start a sandbox of its own in there as root."""
    own, program = (os.getuid(), os.getgid()), shutil.which("bwrap")
    if own[0] != 0 or program is None:
        return own
    # Root can use bubblewrap even where user namespaces, which another id needs, are forbidden.
    trial = [program, *_as_user(*STAND_IN), "--ro-bind", "/", "/", "/bin/true"]
    with suppress(OSError, subprocess.SubprocessError):
        subprocess.run(trial, env={}, capture_output=True, timeout=60, check=True)
        return STAND_IN
    return own


def _as_user(uid: int, gid: int) -> list[str]:
    return ["--unshare-user", "--uid", str(uid), "--gid", str(gid)]


def _system() -> list[Mount]:
    paths = [Path(name) for name in PROGRAMS]
    paths += [path for pattern in CONFIGURATION.split() for path in Path("/etc").glob(pattern)]
    return [Mount(path, str(path)) for path in paths if path.exists()]


def _private_within(mount: Mount) -> Iterator[str]:
    """Where Foundry's home, or the user's, would show through a mount such as /usr."""
    source, home = mount.source.resolve(), Path(settings.FOUNDRY_HOME).resolve()
    if source == home:
        raise SandboxError(f"{home} holds Foundry's own data, so no sandbox can be given it.")
    user_home = Path(os.path.expanduser("~")).resolve()  # noqa: PTH111 - this one cannot raise
    # A service account's home can be /usr/sbin.
    private = [home] if user_home.name in ("bin", "sbin") else [home, user_home]
    for folder in private:
        if source in folder.parents and folder.is_dir():
            yield str(mount.target / folder.relative_to(source))
