"""Checks this host: its environment, home, disk, git and sandboxes."""

import os
import shutil
import stat
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path

from django.conf import settings

from foundry.core.reserve import MEGABYTE, megabytes, reserve
from foundry.doctor.findings import Finding, note, ok, problem
from foundry.doctor.settings import set_aside_bad_settings
from foundry.settings import environment as env
from sandboxes.actions import has_images, is_equipped
from sandboxes.agents import AGENTS
from sandboxes.isolation import isolation, network_isolation
from sandboxes.providers.docker.contexts import advice_on_context
from sandboxes.shell import SandboxError

TOO_LITTLE, LITTLE = 200 * MEGABYTE, 2048 * MEGABYTE
# The server does not read these. The command-line client and Compose do.
NOT_THE_SERVERS = {"FOUNDRY_TOKEN", "FOUNDRY_LISTEN"}


def environment() -> Iterator[Finding]:
    if not (refused := set_aside_bad_settings()):
        yield ok("All are valid.")
    yield from map(problem, dict.fromkeys(refused.values()))
    for name in sorted(set(os.environ) - env.ASKED_FOR - NOT_THE_SERVERS):
        if name.startswith("FOUNDRY_"):
            guess = get_close_matches(name, env.ASKED_FOR, 1, 0.85)
            yield note(f"{name} is not a setting.", f"Did you mean {guess[0]}?" if guess else "")


def home() -> Iterator[Finding]:
    path = settings.FOUNDRY_HOME
    if not is_writable(path):
        yield problem(
            f"{path} is not a folder that this user can write to.",
            "Run Foundry as its owner, or set FOUNDRY_HOME to another.",
        )
    elif not path.exists():
        yield note(f"{path} does not exist yet.", "`foundry serve` makes it.")
    elif path.stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH):
        yield note(f"Other users can look into {path}.", f"Run: chmod 700 {path}")
    else:
        yield ok(str(path))


def disk() -> Iterator[Finding]:
    folders = map(_nearest_existing, (settings.FOUNDRY_TOOLS, settings.FOUNDRY_HOME))
    for folder in {each.stat().st_dev: each for each in folders}.values():
        free = shutil.disk_usage(folder).free
        text = f"{free // MEGABYTE:,} MB are free at {folder}."
        if free < reserve() and folder == _nearest_existing(settings.FOUNDRY_HOME):
            yield (problem if free < TOO_LITTLE else note)(
                f"Only {text} That is less than the reserve of {megabytes(reserve())}, so no new "
                "sandbox starts on this disk.",
                "Free some space, or lower FOUNDRY_DISK_RESERVE_MB. Archiving a task frees its "
                "sandbox’s.",
            )
        elif free >= LITTLE:
            yield ok(text)
        else:
            report = problem if free < TOO_LITTLE else note
            yield report(f"Only {text}", "Free some space. Archiving a task frees its sandbox’s.")


def git() -> Iterator[Finding]:
    if not (program := shutil.which("git")):
        yield problem("git is not installed.", "Install it, as with: apt install git")
        return
    yield ok(program)
    if has_images():
        return
    for tool, package, use in (
        ("git-lfs", "git-lfs", "Repositories that use Git LFS"),
        ("ssh", "openssh-client", "SSH remotes"),
    ):
        if not shutil.which(tool):
            yield note(f"{use} need {tool}.", f"Install it, as with: apt install {package}")


def sandboxes() -> Iterator[Finding]:
    try:
        missing = [agent.label for name, agent in AGENTS.items() if not is_equipped(name, "")]
        found = isolation()
    except SandboxError as error:
        yield problem(str(error))
        return
    if found.isolated:
        yield ok(found.reason)
    else:
        yield note(
            f"Agents are not isolated, so only server administrators may run them. {found.reason}",
            found.remedy,
        )
    if found.isolated and not (own := network_isolation()).isolated:
        yield note(f"The only network that sandboxes can have is open. {own.reason}", own.remedy)
    if has_images() and (advice := advice_on_context()):
        yield note(advice)
    if not missing:
        yield ok("The image is there." if has_images() else "Every agent is installed.")
    elif has_images():
        yield note("The image is not there yet, so the first task waits for its pull or build.")
    elif not is_writable(settings.FOUNDRY_TOOLS):
        yield problem(
            f"{', '.join(missing)} cannot be installed in {settings.FOUNDRY_TOOLS}.",
            "Set FOUNDRY_TOOLS to a folder that this user can write to.",
        )
    else:
        yield note(
            f"{', '.join(missing)} will be downloaded on first use.",
            "`foundry install_agents` does that now.",
        )


def _nearest_existing(path: Path) -> Path:
    return next(each for each in (path, *path.parents) if os.path.exists(each))  # noqa: PTH110


def is_writable(folder: Path) -> bool:
    """Whether the folder is writable, or can be created."""
    nearest = _nearest_existing(folder)
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)
