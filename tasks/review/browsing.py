"""Lists and searches the files of the work tree, for the Files tab."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import urlencode

from django.core.cache import cache

from tasks import git
from tasks.git.files import FOLDER, SUBMODULE, SYMLINK
from tasks.models import Task
from tasks.review.sandbox import reading

MOST_MATCHES = 100
MOST_BREADCRUMBS = 50
ICONS = {FOLDER: "folder", SYMLINK: "file-symlink", SUBMODULE: "folder-git-2"}

# Each path's mode and blob.
Tree = dict[str, tuple[str, str]]


@dataclass(frozen=True)
class Item:
    path: str
    name: str
    mode: str

    @property
    def icon(self) -> str:
        return ICONS.get(self.mode, "file")


def read_tree(task: Task, tree_id: str) -> Tree:
    # One cache key for each task, so that the trees of a working agent do not pile up.
    kept: tuple[str, Tree] | None = cache.get(key := f"review:tree:{task.pk}")
    if kept and kept[0] == tree_id and not task.archived_at:
        return kept[1]
    with reading(task) as shell:
        tree = {entry.path: (entry.mode, entry.blob) for entry in git.list_files(shell, tree_id)}
    cache.set(key, (tree_id, tree), timeout=10 * 60)
    return tree


def items_in(tree: Tree, folder: str) -> list[Item]:
    prefix = f"{folder}/" if folder else ""
    modes = {}
    for path, (mode, _) in tree.items():
        if path.startswith(prefix):
            name, deeper, _ = path[len(prefix) :].partition("/")
            modes[name] = FOLDER if deeper else mode
    names = sorted(modes, key=lambda name: (modes[name] != FOLDER, name.casefold()))
    return [Item(prefix + name, name, modes[name]) for name in names]


def breadcrumbs_to(path: str) -> list[Item]:
    names = path.split("/", MOST_BREADCRUMBS) if path else []
    return [Item("/".join(names[: n + 1]), name, FOLDER) for n, name in enumerate(names)]


def paging_query(path: str) -> str:
    """Return the query string for a page of a long folder or file, without the page number."""
    return f"?{urlencode({'tab': 'files', 'path': path})}&part="


def matching(paths: Iterable[str], typed: str) -> list[str]:
    """Return the paths that contain every typed word.

    Paths with the last word in their file name come first.
    """
    words = typed.casefold().split() or [""]

    def rank(path: str) -> tuple[bool, bool, str]:
        name = path.casefold().rpartition("/")[2]
        return not name.startswith(words[-1]), words[-1] not in name, path

    found = (path for path in paths if all(word in path.casefold() for word in words))
    return heapq.nsmallest(MOST_MATCHES, found, key=rank)
