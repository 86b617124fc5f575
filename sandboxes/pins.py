"""Describes a pinned npm package. `sandboxes.tools` installs it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tool:
    package: str
    version: str
    extras: tuple[str, ...] = ()  # more packages, each with its version
    needs_scripts: bool = False  # whether npm must run install scripts
    # A glob that must match in `node_modules` after the install. The agents' binaries are optional
    # packages, which npm skips silently if their download fails.
    proof: str = "*"
