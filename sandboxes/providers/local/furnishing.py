"""Gives a local sandbox what package managers, compilers and databases need."""

import re
from collections.abc import Sequence
from pathlib import Path

from django.conf import settings

from sandboxes import tools
from sandboxes.providers import trust
from sandboxes.providers.global_installs import PREPARE_HOME, home_path, install_variables
from sandboxes.providers.local import host_settings
from sandboxes.providers.local.bubblewrap import Mount
from sandboxes.providers.local.disk import INSIDE, SYSTEM_PATH, Disk, remove_tree
from sandboxes.providers.local.host_folders import HostFolders
from sandboxes.providers.mirrors import mirror_variables

# npm's lowest layer of settings. NPM_CONFIG_PREFIX would override the others, and stop nvm.
NPMRC = "prefix=${HOME}/.local\n"
# Debian's pip refuses even `--user` without this. The system's packages are read-only in a sandbox.
PIP_CONF = "[global]\nbreak-system-packages = true\n"
# Programs that their packages leave off the PATH.
UNLISTED_PROGRAMS = ("usr/lib/postgresql/*/bin", "usr/pgsql-*/bin", "usr/local/go/bin")
# Where Debian's PostgreSQL puts its socket, and its PHP its sessions.
STATE_FOLDERS = (
    *("--tmpfs", "/run/postgresql", "--symlink", "../run", "/var/run"),
    *("--tmpfs", "/var/lib/php/sessions"),
)


def furnish(
    disk: Disk, mounts: Sequence[Mount], *options: str, own_network: bool = False
) -> tuple[list[str], dict[str, str]]:
    """Write a stopped sandbox's files. Return what goes before its first command, and variables."""
    folders = HostFolders.allowed()
    disk.write_accounts()
    disk.write_node_commands()
    disk.write_profile()
    (disk.root / "etc/npmrc").write_text(NPMRC)
    env = disk.environment(own_network=own_network) | install_variables(disk.seen("home"))
    env |= _trust(disk, env) | mirror_variables() | folders.variables()
    env |= dict.fromkeys(("PATH", "FOUNDRY_PATH"), _path(disk, folders))
    env["NPM_CONFIG_GLOBALCONFIG"] = f"{disk.seen('etc')}/npmrc"
    first = ["/bin/bash", "--norc", "-c", f'{PREPARE_HOME}exec "$@"', "sh"]
    bundle = env.get("SSL_CERT_FILE")
    if not disk.isolated:
        return first, env | ({"PIP_CERT": bundle} if bundle else {})
    (disk.root / "etc/pip.conf").write_text(PIP_CONF + (f"cert = {bundle}\n" if bundle else ""))
    remove_tree(copies := disk.root / "copies")
    (empty_file := disk.root / "empty").touch()
    mounts = [
        disk.mount("workspace", writable=True),
        *(disk.mount(name) for name in ("inbox", "bin", "etc")),
        Mount(disk.root / "etc/pip.conf", "/etc/pip.conf"),
        Mount(tools.NODE, f"{INSIDE}/node"),
        *mounts,
        *(Mount(copies / name, f"/etc/{name}") for name in host_settings.copy_into(copies)),
        *folders.mounts(empty_file),
        *folders.own_shims(copies),
    ]
    options += (*STATE_FOLDERS, "--bind", str(disk.root / "tmp"), "/var/tmp")
    options += ("--chdir", disk.seen("workspace"))
    return [*disk.confinement(mounts, *options, own_network=own_network), *first], env


def _trust(disk: Disk, env: dict[str, str]) -> dict[str, str]:
    if not settings.FOUNDRY_SANDBOX_CERTIFICATES:
        return trust.host_variables()
    for name, content in trust.files(trust.host_authorities(), disk.seen("etc")).items():
        (disk.root / "etc" / name).write_bytes(content)
    return trust.variables(disk.seen("etc"), env)


def _path(disk: Disk, folders: HostFolders) -> str:
    """Foundry's Node.js comes before any of the host's, because the agents run on it."""
    unlisted = [path for pattern in UNLISTED_PROGRAMS for path in Path("/").glob(pattern)]
    unlisted.sort(key=lambda path: [-int(number) for number in re.findall(r"\d+", str(path))])
    before = [home_path(disk.seen("home")), disk.seen("bin"), *folders.programs()]
    return ":".join(map(str, [*before, SYSTEM_PATH, *unlisted, *folders.further_programs()]))
