"""Chooses a subject's scope, the part of the repository that changed, as earlier subjects did."""

import re
from collections import Counter
from collections.abc import Sequence
from posixpath import commonpath, dirname

from tasks.commits.kinds import main_paths

MOST_PATHS = 50
CONTAINERS = {"src", "lib", "pkg", "packages", "apps", "crates", "internal"}

# An earlier commit's scope, or "", and the paths that the commit changed.
Example = tuple[str, Sequence[str]]


def scope_of(
    paths: Sequence[str], examples: Sequence[Example], *, required: bool, kind: str = ""
) -> str:
    """The scope for `paths`. Unless a scope is `required`, it is one already in use, or ""."""
    paths = main_paths(paths)[:MOST_PATHS]
    examples = [(name, main_paths(touched)) for name, touched in examples]
    named = [(name, touched) for name, touched in examples if name]
    if not paths:
        return ""
    folder = _folder(paths)
    are_folders = sum("/" in name and _is_in(name, _folder(touched)) for name, touched in named)
    if required and folder and are_folders > len(named) / 3:
        return folder
    uses = Counter(name for name, _ in named)
    fitting = [name for name in uses if _holds(name, paths) and _is_usual(name, examples)]
    voted = _vote(paths, [each for each in examples if each[0] or not required])
    if fitting:
        deepest = max(fitting, key=lambda name: (_normalized(paths[0]).rfind(name), uses[name]))
        return voted if voted in fitting else deepest
    if voted or not required:
        return voted
    if kind in ("ci", "docs", "test", "build") and kind in uses:
        return kind
    parts = (folder or (paths[0] if len(paths) == 1 else "")).split("/")
    own = next((part for part in parts if part and part not in CONTAINERS), "")
    return own.lstrip(".").partition(".")[0] or "all"


def _folder(paths: Sequence[str]) -> str:
    return commonpath([dirname(path.lstrip("/")) for path in paths]) if paths else ""


def _normalized(path: str) -> str:
    return "/" + re.sub(r"(^|/)\.", r"\1", path.lower()).replace(".", "/") + "/"


def _is_in(name: str, path: str) -> bool:
    """Whether `name` is one or more folders of `path`, or the file's name."""
    return _normalized(name) in _normalized(path)


def _holds(name: str, paths: Sequence[str]) -> bool:
    return sum(_is_in(name, path) for path in paths) > len(paths) / 2


def _is_usual(name: str, examples: Sequence[Example]) -> bool:
    """Whether at least a quarter of the commits under `name` used it as their scope.

    This rules out the top package, which holds every path but is rarely named.
    """
    within = [used for used, touched in examples if _holds(name, touched)]
    return within.count(name) >= len(within) / 4


def _vote(paths: Sequence[str], examples: Sequence[Example]) -> str:
    """The scope that most commits to the same files used, or ""."""
    votes: Counter[str] = Counter()
    for name, touched in examples:
        if shared := len({*paths} & {*touched}):
            votes[name] += shared
    name, count = votes.most_common(1)[0] if votes else ("", 0)
    return name if count > votes.total() / 2 and count >= len(paths) / 2 else ""
