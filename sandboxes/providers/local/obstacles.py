"""Explains why bubblewrap cannot create namespaces, and how to allow it."""

import os
import re
from contextlib import suppress
from pathlib import Path

from sandboxes.providers.base import Isolation

ROOT = Path("/")
USE_DOCKER = "set FOUNDRY_SANDBOX_PROVIDER=docker"
CONTAINER_MARKS = (".dockerenv", "run/.containerenv", "run/secrets/kubernetes.io")
# Settings that turn user namespaces off when they are 0, each with a value that turns them on.
SWITCHES = {"user.max_user_namespaces": 15000, "kernel.unprivileged_userns_clone": 1}
# The commands are not indented, so that they can be pasted into a shell.
PROFILE = """Give it an AppArmor profile that allows them, then restart Foundry:

sudo tee /etc/apparmor.d/bwrap <<'EOF'
abi <abi/4.0>,
include <tunables/global>
profile bwrap {program} flags=(unconfined) {{
  userns,
}}
EOF
sudo apparmor_parser --replace /etc/apparmor.d/bwrap
"""


def explain_refusal(program: str, complaint: str) -> Isolation:
    cause, remedy = _cause(program, complaint)
    if not cause:
        return Isolation(False, f"Bubblewrap does not work here: {complaint}", remedy)
    return Isolation(False, f"{cause} The error was “{complaint}”.", remedy)


def _cause(program: str, complaint: str) -> tuple[str, str]:
    is_denied = re.search("new namespace|mount proc|make / slave|pivot_root|id map", complaint)
    for name, value in SWITCHES.items():
        if is_denied and _sysctl(name) == "0":
            return (
                f"User namespaces, which bubblewrap needs, are turned off by {name}.",
                f"Put {name}={value} in /etc/sysctl.d/99-userns.conf, run `sudo sysctl --system` "
                f"and restart Foundry. Or {USE_DOCKER}.",
            )
    # AppArmor usually allows creating the namespace, and denies the next step inside it.
    restricted = _sysctl("kernel.apparmor_restrict_unprivileged_userns")
    signs = "id map|setgroups|RTM_NEWADDR|new namespace failed: Permission denied"
    if restricted != "0" and re.search(signs, complaint):
        verb = "forbids" if restricted else "seems to forbid"
        return (
            f"AppArmor {verb} bubblewrap its user namespaces, as Ubuntu does since 24.04.",
            PROFILE.format(program=Path(program).resolve()),
        )
    if is_denied and any(os.path.exists(ROOT / mark) for mark in CONTAINER_MARKS):  # noqa: PTH110
        return (
            "Foundry runs in a container that does not allow bubblewrap its namespaces.",
            f"Run Foundry on the host, or give it a Docker engine and {USE_DOCKER}.",
        )
    if "does not support user namespaces" in complaint:
        return "This kernel has no user namespaces.", f"Use another kernel, or {USE_DOCKER}."
    if is_denied and os.environ.get("INVOCATION_ID"):
        return "", (
            "If Foundry’s systemd unit has RestrictNamespaces, SystemCallFilter, ProtectHostname "
            f"or a ProtectKernel… option, remove it. Or {USE_DOCKER}."
        )
    return "", f"Allow this user to create namespaces and restart Foundry, or {USE_DOCKER}."


def _sysctl(name: str) -> str:
    with suppress(OSError):
        return (ROOT / "proc/sys" / name.replace(".", "/")).read_text().strip()
    return ""
