"""Git's rules for the name of a branch."""

import re
from collections.abc import Iterable

from foundry.core.text import one_line, shorten

BRANCH_LENGTH = 255
# The rules of git-check-ref-format(1), for a name below refs/heads/.
NOT_A_BRANCH = re.compile(
    r"[\x00-\x20\x7f~^:?*\[\\\ud800-\udfff]|\.\.|@\{|//|^[-/.]|/\.|\.lock(/|$)|[/.]$|^(@|HEAD)$"
)


def folders_in(branch: str) -> list[str]:
    """a and a/b, for a/b/c."""
    return [branch[:at] for at, letter in enumerate(branch) if letter == "/"]


def clash_among(name: str, branches: Iterable[str]) -> str:
    """Why git cannot create the branch `name` beside these, or ""."""
    for other in branches:
        if other == name:
            return f"The repository has a branch “{name}” already."
        if other and (name.startswith(f"{other}/") or other.startswith(f"{name}/")):
            return (
                f"There cannot be a branch “{name}” beside “{shorten(one_line(other), 255)}”, "
                f"since git takes “{min(name, other, key=len)}” either for a branch or for a "
                "folder of branches."
            )
    return ""


def is_branch_name(name: str) -> bool:
    return 0 < len(name) <= BRANCH_LENGTH and not NOT_A_BRANCH.search(name)
