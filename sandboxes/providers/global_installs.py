"""Sends global installs to the sandbox's home, which it can write and the setup cache keeps."""

import shlex
from collections.abc import Sequence

from sandboxes.scripts import read_script

COREPACK = read_script(__file__, "corepack")
PREPARE_HOME = read_script(__file__, "prepare_home")
PNPM_HOME, GEM_HOME = ".local/share/pnpm", ".gem"
# Where installers put programs. pnpm has used both of its folders.
PROGRAM_FOLDERS = (
    *(".local/bin", PNPM_HOME, f"{PNPM_HOME}/bin", ".yarn/bin", ".bun/bin", ".deno/bin"),
    *(".cargo/bin", "go/bin", f"{GEM_HOME}/bin", ".composer/vendor/bin"),
    ".config/composer/vendor/bin",
)


def home_path(home: str) -> str:
    return ":".join(f"{home}/{folder}" for folder in PROGRAM_FOLDERS)


def install_variables(home: str) -> dict[str, str]:
    return {
        "PNPM_HOME": f"{home}/{PNPM_HOME}",
        "GEM_HOME": f"{home}/{GEM_HOME}",
        # The work tree is a mount of its own, to which nothing can be linked. So pnpm would make
        # a store in it, and uv would warn at every install.
        "pnpm_config_store_dir": f"{home}/{PNPM_HOME}/store",
        "UV_LINK_MODE": "copy",
        # Nobody is there to answer its question before a download.
        "COREPACK_ENABLE_DOWNLOAD_PROMPT": "0",
    }


def launcher(words: Sequence[str], *, first: str = "") -> str:
    """A script that passes its arguments to a command."""
    return f'#!/bin/sh\n{first}exec {shlex.join(words)} "$@"\n'
