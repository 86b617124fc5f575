"""What a local sandbox needs so that package managers and compilers work in it."""

from sandboxes.providers import trust
from sandboxes.providers.global_installs import home_path, install_variables
from sandboxes.providers.local.disk import SYSTEM_PATH, Disk

# As npm's lowest layer of settings. NPM_CONFIG_PREFIX would override the others, and stop nvm.
NPMRC = "prefix=${HOME}/.local\n"


def prepare(disk: Disk) -> dict[str, str]:
    """Write the files in the sandbox's `etc`, and return the variables for its daemon."""
    home = disk.seen("home")
    (disk.root / "etc/npmrc").write_text(NPMRC)
    path = f"{home_path(home)}:{disk.seen('bin')}:{SYSTEM_PATH}"
    variables = install_variables(home) | {"PATH": path, "FOUNDRY_PATH": path}
    variables["NPM_CONFIG_GLOBALCONFIG"] = f"{disk.seen('etc')}/npmrc"
    if disk.isolated:
        # Debian's pip refuses even `--user` without it. The system's packages are read-only here.
        variables["PIP_BREAK_SYSTEM_PACKAGES"] = "1"
    if bundle := trust.host_bundle():
        variables |= dict.fromkeys(trust.OWN_LISTS, bundle)
    return variables
