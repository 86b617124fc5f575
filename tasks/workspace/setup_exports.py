"""Finds out what a setup script exported, from its variables before and after."""

import base64
from urllib.parse import unquote

from sandboxes.daemon import DaemonShell
from sandboxes.masking import parts_of
from sandboxes.scripts import read_script
from tasks.core.exports import Exports
from tasks.core.recipes import Recipe
from tasks.core.reserved import NAME, RESERVED
from tasks.core.secrecy import clear_verdict, holds_any
from tasks.git.errors import listed

MOST_EXPORTS = 500
LARGEST_TOTAL = 64 * 1024
LARGEST_LISTING = 1024 * 1024
# Shells keep these up by themselves, or need them for their prompt.
OF_THE_SHELL = {"_", "OLDPWD", "PROMPT_COMMAND", "PS1", "PS2", "PS4", "PWD", "SHLVL"}

READ_EXPORTS = read_script(__file__, "read_exports")


class TooManyExports(Exception):
    def __init__(self) -> None:
        super().__init__(
            f"The setup script exported more than can be kept: {MOST_EXPORTS} variables, and "
            f"{LARGEST_TOTAL >> 10} KB together. Have it unset what later commands do not need."
        )


def read_exports(
    shell: DaemonShell, folder: str, recipe: Recipe, proxy: dict[str, str]
) -> tuple[Exports, list[str]]:
    """Return the exports of the script that ran in `folder`, and lines about them for its log."""
    argv = ["bash", "--norc", "-c", READ_EXPORTS, "setup", folder]
    listing = shell.run(argv, limit=LARGEST_LISTING)
    if listing.truncated:
        raise TooManyExports
    if not listing.stdout:
        return Exports(), ["No exports were kept, because the script is not for bash or sh."]
    before, after = map(_variables_in, listing.stdout.partition(b"\0\0")[::2])
    _complete_path(before, after)
    changed = [
        name
        for name in sorted({*before, *after} - OF_THE_SHELL)
        if before.get(name) != after.get(name) and not name.startswith("FOUNDRY_")
    ]
    reserved = [name for name in changed if name != "PATH" and RESERVED.fullmatch(name)]
    garbled = [name for name in changed if "\ufffd" in after.get(name, "")]
    values = {name: after.get(name) for name in changed if name not in {*reserved, *garbled}}
    size = sum(len(f"{name}={value or ''}".encode()) for name, value in values.items())
    if len(changed) > MOST_EXPORTS or size > LARGEST_TOTAL:
        raise TooManyExports
    given = recipe.surroundings.environment
    replaced = {name: value for name, value in given.items() if name in values}
    exports = Exports(values, _secret_names(values, recipe), replaced, proxy)
    notes = {
        "Kept for later commands": list(values),
        "Not kept, because Foundry and the agents depend on them": reserved,
        "Not kept, because they are not UTF-8": garbled,
    }
    return exports, [f"{words}: {listed(names)}." for words, names in notes.items() if names]


def forms_of(secret: str) -> list[bytes]:
    """Return the secret as plain text, and in Base64 at each of the three offsets.

    Many tools save a login in Base64.
    """
    plain = [part.encode() for part in parts_of(secret)]
    whole_groups = [
        part[skip:][: (len(part) - skip) // 3 * 3] for part in plain for skip in range(3)
    ]
    return plain + [base64.b64encode(groups) for groups in whole_groups if len(groups) >= 9]


def _variables_in(listing: bytes) -> dict[str, str]:
    records = (each.partition("=") for each in listing.decode(errors="replace").split("\0"))
    return {name: value for name, _, value in records if NAME.fullmatch(name)}


def _complete_path(before: dict[str, str], after: dict[str, str]) -> None:
    """Activate a virtual environment that the script only made, and take no folder off `PATH`.

    Hooks and services start with the sandbox's own bash and git.
    """
    folders = after["PATH"].split(":") if after.get("PATH") else []
    if (venv := after.get("FOUNDRY_VENV")) and not {"VIRTUAL_ENV", "CONDA_PREFIX"} & after.keys():
        after["VIRTUAL_ENV"] = venv
        folders.insert(0, f"{venv}/bin")
    if after.get("PATH") != before.get("PATH") or "VIRTUAL_ENV" in after:
        after["PATH"] = ":".join(dict.fromkeys([*folders, *before.get("PATH", "").split(":")]))


def _secret_names(values: dict[str, str | None], recipe: Recipe) -> list[str]:
    """Those that hold a secret, or look like one and are not in the script for all to read."""
    secrets = recipe.surroundings.secrets.values()
    forms = [form.decode() for secret in secrets for form in forms_of(secret)]
    return [
        name
        for name, value in values.items()
        if value
        and (
            holds_any(f"{value}\n{unquote(value)}", forms)
            or (value not in recipe.script and clear_verdict(name, value))
        )
    ]
