"""The branches of a repository in a folder on the server, read from its files."""

import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from organizations.folders import common_directory

MOST_PACKED_LINES = 1_000_000
LONGEST_LINE = 4096


def branches_near(repository: Path, name: str) -> list[str]:
    """The branches that clash with `name`: itself, one named like its folder, or one below it.

    What cannot be read counts as absent, as do the branches of a repository that uses reftable.
    """
    with suppress(OSError, RuntimeError, ValueError):
        if common := common_directory(repository):
            return [*_loose(common / "refs/heads", name), *_packed(common / "packed-refs", name)]
    return []


def _loose(heads: Path, name: str) -> Iterator[str]:
    same_or_above = (heads / part for part in (Path(name), *Path(name).parents))
    # Git leaves empty folders behind, which are in nobody's way.
    below = (file for file in (heads / name).rglob("*") if file.is_file())
    for file in (*filter(Path.is_file, same_or_above), *islice(below, 1)):
        yield str(file.relative_to(heads))


def _packed(file: Path, name: str) -> Iterator[str]:
    if not file.is_file():
        return
    with file.open("rb") as opened:
        for line in islice(iter(lambda: opened.readline(LONGEST_LINE), b""), MOST_PACKED_LINES):
            other = os.fsdecode(line.rstrip(b"\n").partition(b" refs/heads/")[2])
            if other and (f"{name}/".startswith(f"{other}/") or other.startswith(f"{name}/")):
                yield other
                return
